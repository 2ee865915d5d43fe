"""`precordia check`."""

import asyncio
from typing import TYPE_CHECKING

from ..stream.errors import PrecordiaError
from .common.options import DEFAULT_CONFIG, ConfigOption

if TYPE_CHECKING:
    from ..monitor.config.network import MqttSettings


def check(config: ConfigOption = DEFAULT_CONFIG) -> None:
    """Validate a config, with its files and models, and reach its broker and cluster."""
    from ..monitor.cluster import reach_head
    from ..monitor.config import load_config

    settings = load_config(config)
    models = settings.prepare()
    for patient in settings.patients:
        print(f"Patient {patient.id}: {', '.join(patient.named_devices())}")
    for model in models:
        print(f"Model {model.name}: {model.evidence}")
    if settings.mqtt.scheme == "embedded":
        print(f"Broker {settings.mqtt.url}: starts with the monitor")
    else:
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            runner.run(_reach(settings.mqtt))
        print(f"Broker {settings.mqtt.url}: reached")
    if settings.cluster is not None:
        reach_head(settings.cluster.address)
        print(f"Cluster {settings.cluster.address}: its head answers")
    print(f"{config} is fine.")


async def _reach(settings: "MqttSettings") -> None:
    import aiomqtt

    from ..monitor.mqtt.client import ClientFactory

    try:
        async with ClientFactory(settings).new():
            pass
    except aiomqtt.MqttError as error:
        raise PrecordiaError(
            f"mqtt.url: cannot use the broker at {settings.url}: {error}"
        ) from None
