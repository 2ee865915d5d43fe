"""`precordia check`."""

import asyncio
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated

import typer

from ..stream.errors import PrecordiaError
from .common.options import DEFAULT_CONFIG, ConfigOption

if TYPE_CHECKING:
    from ..monitor.config import Config
    from ..monitor.config.network import MqttSettings


def check(
    config: ConfigOption = DEFAULT_CONFIG,
    notify: Annotated[
        bool, typer.Option("--notify", help="Send a test to each [[notify]].")
    ] = False,
) -> None:
    """Validate a config, with its files and models, and reach its broker and cluster."""
    from ..monitor.cluster import reach_head
    from ..monitor.config import load_config
    from ..monitor.storage.quota import estimate

    settings = load_config(config)
    settings.check_devices()
    models = settings.prepare()
    for patient in settings.patients:
        print(f"Patient {patient.id}: {', '.join(patient.named_devices())}")
    for model in models:
        print(f"Model {model.name}: {model.evidence}")
    _list_plugins()
    print(f"Storage {settings.storage.dir}: {estimate(settings.storage, len(settings.patients))}")
    print(f"Time zone {settings.time_zone}")
    if settings.mqtt.scheme == "embedded":
        print(f"Broker {settings.mqtt.url}: starts with the monitor")
    else:
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            runner.run(_test_broker(settings.mqtt, [patient.id for patient in settings.patients]))
        print(f"Broker {settings.mqtt.url}: reached, and it accepts alerts")
    _check_recipients(settings, send_test=notify)
    if settings.heartbeat is not None:
        settings.heartbeat.http_url()
    if settings.cluster is not None:
        reach_head(settings.cluster.address)
        print(f"Cluster {settings.cluster.address}: its head answers")
    print(f"{config} is fine.")


def _list_plugins() -> None:
    from ..devices.registry import DRIVERS
    from ..models.recipes import RECIPES
    from ..monitor.alarms.rules import ALERT_RULES
    from ..recordings.opening import READERS

    for registry in (DRIVERS, READERS, RECIPES, ALERT_RULES):
        for entry in registry.plugins():
            fault = registry.fault(entry)
            print(f"Warning: {fault}" if fault else f"Found {registry.describe(entry.name)}")


def _check_recipients(config: "Config", send_test: bool) -> None:
    from ..monitor.notifications import recipients_of

    patient_ids = {patient.id for patient in config.patients}
    for recipient in recipients_of(config):
        table = recipient.table
        if unknown := sorted(set(recipient.settings.patients or ()) - patient_ids):
            raise PrecordiaError(f"{table}.patients: there is no {', '.join(unknown)}")
        if not send_test:
            print(f"Recipient {table}: --notify sends a test")
        elif recipient.sender.notify("No alert has been raised.", f"Test ({config.name})"):
            print(f"Recipient {table}: test sent")
        else:
            raise PrecordiaError(f"{table}: the test notification could not be sent")


async def _test_broker(settings: "MqttSettings", patient_ids: list[str]) -> None:
    """Publish a test alert for each patient, and raise `PrecordiaError` unless all are accepted.

    It is already cleared, is not retained and has a kind of its own, so it neither sounds an alarm
    nor hides a real one.
    """
    import aiomqtt

    from ..monitor.messages import MessageFactory
    from ..monitor.mqtt.client import ClientFactory, Receipt

    alerts = [
        MessageFactory(patient_id, datetime.now(UTC)).message(
            "alerts/delivery_test",
            0.0,
            id=f"{patient_id}-delivery_test",
            kind="delivery_test",
            category="technical",
            priority="low",
            state="cleared",
            message="A test of delivery by `precordia check`",
        )
        for patient_id in patient_ids
    ]
    try:
        async with ClientFactory(settings).connect() as client:
            receipts = await client.publish_confirmed(
                [(alert.topic, alert.to_json(), False) for alert in alerts]
            )
    except aiomqtt.MqttError as error:
        raise PrecordiaError(
            f"mqtt.url: cannot use the broker at {settings.url}: {error}"
        ) from None
    for alert, receipt in zip(alerts, receipts, strict=True):
        topics = f"{alert.topic.rpartition('/')[0]}/+"
        if receipt is Receipt.REFUSED:
            raise PrecordiaError(
                f"mqtt.url: the broker at {settings.url} refuses alerts; "
                f"its access rules must let this login write {topics}"
            )
        if receipt is Receipt.UNCONFIRMED:
            raise PrecordiaError(
                f"mqtt.url: the broker at {settings.url} did not pass on a test alert; "
                f"its access rules must let this login write and read {topics}"
            )
