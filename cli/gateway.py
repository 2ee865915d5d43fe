"""`precordia gateway`."""

from ..stream.errors import PrecordiaError
from .common.options import DEFAULT_CONFIG, ConfigOption
from .common.serving import exit_on_signals, log_to_stderr, run_until_stopped


def gateway(config: ConfigOption = DEFAULT_CONFIG) -> None:
    """Run only the devices in a config, and forward their frames to a monitor's broker."""
    exit_on_signals()
    log_to_stderr()
    from ..monitor.config import load_config
    from ..monitor.mqtt.gateway import Gateway

    settings = load_config(config)
    if settings.mqtt.scheme == "embedded":
        raise PrecordiaError(
            f"{config}: mqtt.url: a gateway needs the monitor's broker, mqtt://host"
        )
    if any(patient.is_at_gateway for patient in settings.patients):
        raise PrecordiaError(f"{config}: the driver `mqtt` belongs in the monitor's config")
    settings.check_devices()
    run_until_stopped(Gateway(settings).run_until)
