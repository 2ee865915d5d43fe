"""Delivery through real brokers to an ordinary subscriber."""

import asyncio
import signal
import subprocess
import sys
import time
from contextlib import AsyncExitStack, asynccontextmanager, suppress

import pytest

from precordia.monitor.config.network import MqttSettings
from precordia.monitor.messages import UNKNOWN_START, MessageFactory
from precordia.monitor.mqtt.broker import embedded_broker
from precordia.monitor.mqtt.link import BrokerLink
from precordia.monitor.tasks import running
from precordia.tests.support.alerts import alert, open_outbox
from precordia.tests.support.services import (
    MonitorProcess,
    Mosquitto,
    Process,
    Subscriber,
    free_port,
    wait_for,
)
from precordia.tests.support.web import as_toml, episode, simulated, until

ALERTS = "precordia/+/alerts/+"
NO_MODELS = "[analysis]\nmodels = []\n"
PAUSING = NO_MODELS + as_toml(
    [simulated("bed", channels="ecg", speed=20, events=[episode("asystole", 12, 8)])]
)


@pytest.fixture(params=["mosquitto", "embedded"])
async def broker(request, tmp_path):
    """The settings for a broker that is running."""
    if request.param == "mosquitto":
        with Mosquitto(tmp_path) as process:
            yield MqttSettings(url=process.url)
    else:
        settings = MqttSettings(url=f"embedded://127.0.0.1:{free_port()}")
        async with embedded_broker(settings.address, None):
            yield settings


@asynccontextmanager
async def subscribed(settings, topic=ALERTS):
    client = await asyncio.to_thread(Subscriber(settings.address.port, topic).__enter__)
    try:
        yield client
    finally:
        await asyncio.to_thread(client.__exit__)


@asynccontextmanager
async def linked(settings, outbox, **options):
    link = BrokerLink(settings, "test", "monitor", outbox, **options)
    async with running(link.keep_connected(print), grace_s=0.5) as (task,):
        yield link
        link.stop()
        await task


async def retained(settings):
    async with subscribed(settings) as client:
        return (await until(lambda: client.payloads(ALERTS)))[0]


def vitals(number):
    return MessageFactory("bed", UNKNOWN_START).message("vitals", number, sent=time.time())


def access_rules(folder, rules):
    (folder / "acl").write_text(rules)
    return f"allow_anonymous true\nacl_file {folder / 'acl'}"


def check(monitor):
    command = [sys.executable, "-m", "precordia", "check", "-c", str(monitor.config)]
    return subprocess.run(command, capture_output=True, text=True)


async def test_a_topic_ends_on_its_most_urgent_standing_alert(broker, tmp_path):
    high, high_seen, high_over = (
        alert("high", state, priority="high") for state in ("raised", "acknowledged", "cleared")
    )
    medium, medium_over = alert("medium", "raised"), alert("medium")
    steps = [
        [high],
        [medium, high],
        [high_seen, medium],
        [medium_over, high_seen],
        [high_over],
    ]
    async with (
        subscribed(broker) as client,
        open_outbox(tmp_path) as outbox,
        linked(broker, outbox) as link,
    ):
        for expected in steps:
            client.received.clear()
            link.publish(expected[0])
            await until(lambda: outbox.is_idle and len(client.received) >= len(expected))  # noqa: B023
            assert await retained(broker) == expected[-1].payload
            assert client.payloads(ALERTS) == [message.payload for message in expected]
        assert await outbox.history("bed", 99) == [step[0] for step in reversed(steps)]


async def test_an_asystole_overtakes_a_backlog_and_each_topic_keeps_its_order(broker, tmp_path):
    backlog = [
        alert(f"{bed}-{episode}", state, "overloaded", patient=f"bed-{bed}")
        for episode in range(5)
        for state in ("raised", "cleared")
        for bed in range(100)
    ]
    asystole = alert("last", "raised", "asystole", "high")
    async with subscribed(broker) as client, open_outbox(tmp_path) as outbox:
        for message in [*backlog, asystole]:
            outbox.add(message)
        async with linked(broker, outbox):
            await until(lambda: len(client.received) == 1001)
    assert client.received[0][1] == asystole.payload
    for topic in {message.topic for message in backlog[:100]}:
        received = [payload for name, payload in client.received if name == topic]
        assert received == [message.payload for message in backlog if message.topic == topic]


async def test_a_broker_that_restores_an_old_save_is_told_that_the_alert_cleared(tmp_path):
    with Mosquitto(
        tmp_path, f"allow_anonymous true\npersistence true\npersistence_location {tmp_path}/"
    ) as process:
        settings = MqttSettings(url=process.url)
        async with open_outbox(tmp_path) as outbox, linked(settings, outbox) as link:
            link.publish(alert(1, "raised"))
            await until(lambda: outbox.is_idle)
            process.process.send_signal(signal.SIGUSR1)  # This makes Mosquitto save.
            await until((tmp_path / "mosquitto.db").exists)
            link.publish(alert(1))
            await until(lambda: outbox.is_idle)
            process.stop(signal.SIGKILL)
            await until(lambda: not link.connected)
            process.start()
            await until(lambda: link.connected and outbox.is_idle)
            assert await retained(settings) == alert(1).payload


async def test_a_new_run_sends_the_last_state_of_each_current_patient(broker, tmp_path):
    async with open_outbox(tmp_path) as outbox:
        for message in (alert(1, patient="gone"), alert(2)):
            outbox.add(message)
        for delivery in await outbox.take():
            outbox.confirm(delivery)
    async with subscribed(broker) as client, open_outbox(tmp_path) as outbox:
        outbox.clear_removed(["bed"])
        async with linked(broker, outbox):
            assert await retained(broker) == alert(2).payload
        assert client.payloads(ALERTS) == [alert(2).payload]
        assert len(await outbox.history("bed", 9)) == 1


def test_refused_alerts_show_everywhere_and_arrive_once_they_are_allowed(tmp_path):
    rules = "topic read #\ntopic write precordia/status/#\ntopic write precordia/+/vitals\n"
    with Mosquitto(tmp_path, access_rules(tmp_path, rules)) as broker:
        monitor = MonitorProcess(tmp_path, PAUSING, broker.url)
        refused = check(monitor)
        assert refused.returncode == 2 and "write precordia/bed/alerts/+" in refused.stderr
        with Subscriber(broker.port, ALERTS) as client, monitor:
            wait_for(lambda: "precordia/bed/alerts/asystole was refused" in monitor.log)
            status, body = monitor.get("/healthz")
            assert status == 503 and "refuses alerts" in body and "bed" not in body
            assert "precordia_delivery_failing 1" in monitor.get("/metrics")[1]

            access_rules(tmp_path, "topic readwrite #\n")
            broker.process.send_signal(signal.SIGHUP)
            client.wait_for("precordia/bed/alerts/asystole", state="raised")
            wait_for(lambda: monitor.get("/healthz")[0] == 200)


def test_a_login_that_may_only_write_passes_the_check(tmp_path):
    with Mosquitto(tmp_path, access_rules(tmp_path, "topic write precordia/#\n")) as broker:
        assert "accepts alerts" in check(MonitorProcess(tmp_path, PAUSING, broker.url)).stdout


@asynccontextmanager
async def relayed(port, bytes_per_s=None, only_mqtt_3=False):
    """The settings for a relay to a broker, which can be slow or turn MQTT 5 clients away."""

    async def copy(reader, writer, rate):
        with suppress(OSError):
            while data := await reader.read(1000):
                writer.write(data)
                await asyncio.sleep(len(data) / rate if rate else 0)
        writer.close()

    async def relay(reader, writer):
        start = await reader.readexactly(12)
        if only_mqtt_3 and b"MQTT\x05" in start:
            writer.write(b"\x20\x02\x00\x01")
            writer.close()
            return
        back, forth = await asyncio.open_connection("127.0.0.1", port)
        forth.write(start)
        await asyncio.gather(copy(reader, forth, bytes_per_s), copy(back, writer, None))

    async with await asyncio.start_server(relay, "127.0.0.1", own_port := free_port()):
        yield MqttSettings(url=f"mqtt://127.0.0.1:{own_port}")


async def test_a_refusal_is_noticed_under_mqtt_3_too(tmp_path):
    rules = "topic readwrite #\ntopic deny precordia/barred/#\n"
    with Mosquitto(tmp_path, access_rules(tmp_path, rules)) as process:
        async with (
            relayed(process.port, only_mqtt_3=True) as settings,
            open_outbox(tmp_path) as outbox,
            linked(settings, outbox) as link,
        ):
            link.publish(alert(1))
            await until(lambda: outbox.is_idle)
            assert link.delivery_problem is None
            link.publish(alert(2, patient="barred"))
            assert "refusing alerts" in await until(lambda: link.delivery_problem)
            assert list(link.refused) == ["precordia/barred/alerts/lead_off"]


async def test_what_a_slow_connection_delays_is_marked_late(broker, tmp_path):
    async with AsyncExitStack() as stack:
        client = await stack.enter_async_context(subscribed(broker, "precordia/+/vitals"))
        slow = await stack.enter_async_context(relayed(broker.address.port, bytes_per_s=10_000))
        outbox = await stack.enter_async_context(open_outbox(tmp_path))
        link = await stack.enter_async_context(linked(slow, outbox, late_s=2))
        await until(lambda: link.connected)
        for number in range(400):  # The connection needs five seconds for these.
            link.publish(vitals(number))
        await until(lambda: link.published == len(client.received) == 400)
        marks = ["late" in payload for _, payload in client.received]
        assert marks == sorted(marks) and 0 < marks.index(True) < 280
        assert link.late == sum(marks) and link.lag_s > 4 and "late" in link.delivery_problem

        link.publish(vitals(400))
        link.publish(vitals(401), age_s=3)
        await until(lambda: len(client.received) == 402 and link.delivery_problem is None)
        assert ["late" in payload for _, payload in client.received[400:]] == [False, True]


async def test_a_broker_that_cannot_keep_up_raises_overloaded(tmp_path):
    tables = NO_MODELS + as_toml([simulated("bed", channels="ecg", speed=20)])
    with Mosquitto(tmp_path) as broker, Subscriber(broker.port) as client:
        async with relayed(broker.port, bytes_per_s=2500) as slow:
            with MonitorProcess(tmp_path, tables, slow.url) as monitor:
                await until(lambda: client.payloads("precordia/bed/alerts/overloaded"))
                await until(lambda: any("late" in p for p in client.payloads("precordia/+/vitals")))
                assert monitor.get("/healthz")[0] == 503 and "s late" in monitor.log
                assert await asyncio.to_thread(monitor.stop) == 0


@pytest.mark.parametrize("is_embedded", [False, True])
def test_a_hang_up_stops_the_monitor_cleanly(tmp_path, is_embedded):
    with (
        Mosquitto(tmp_path) as broker,
        MonitorProcess(tmp_path, PAUSING, None if is_embedded else broker.url) as monitor,
        Subscriber(monitor.mqtt_port) as client,
    ):
        client.wait_for("precordia/bed/beats")
        assert monitor.stop(signal.SIGHUP) == 0
        wait_for(lambda: client.payloads("precordia/status/test") == ["online", "offline"])
    assert monitor.log.endswith("Stopped\n") and "Traceback" not in monitor.log


def test_a_frozen_broker_does_not_hold_up_stopping(tmp_path):
    with Mosquitto(tmp_path) as broker, MonitorProcess(tmp_path, PAUSING, broker.url) as monitor:
        wait_for(lambda: "Connected" in monitor.log)
        broker.process.send_signal(signal.SIGSTOP)
        assert monitor.stop() == 0
    assert "Traceback" not in monitor.log


def test_a_process_that_hangs_while_stopping_is_ended(tmp_path):
    script = """
import threading
from precordia.cli.common.serving import run_until_stopped

async def main(stop):
    threading.Thread(target=threading.Event().wait).start()
    print("ready", flush=True)
    await stop.wait()

run_until_stopped(main, deadline_s=0.5)
"""
    with Process([sys.executable, "-c", script], tmp_path / "log") as process:
        wait_for(lambda: "ready" in process.log)
        assert process.stop() == 1 and "Timeout" in process.log
