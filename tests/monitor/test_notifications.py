"""Notifications, against a local HTTP server and a local SMTP server."""

import asyncio
import email.policy
from contextlib import asynccontextmanager
from datetime import UTC, datetime, time, timedelta
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import pytest
from aiohttp import web
from aiosmtpd.controller import Controller

from precordia.monitor.config import Config
from precordia.monitor.config.notifications import HeartbeatSettings, NotifySettings
from precordia.monitor.heartbeat import send_heartbeats
from precordia.monitor.messages import MessageFactory
from precordia.monitor.notifications import Notifier
from precordia.monitor.storage.events import EventStore
from precordia.monitor.storage.outbox import Outbox
from precordia.monitor.tasks import running
from precordia.stream import PrecordiaError
from precordia.tests.support.services import free_port
from precordia.tests.support.web import until


@pytest.fixture
async def hook():
    state = SimpleNamespace(port=free_port(), status=200, received=[], beats=0)
    state.url = f"json://127.0.0.1:{state.port}/s3cret"

    async def handle(request):
        state.beats += request.method == "GET"
        if request.method == "POST" and state.status == 200:
            state.received.append(await request.json())
        return web.Response(status=state.status)

    runner = web.ServerRunner(web.Server(handle, access_log=None))
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", state.port).start()
    yield state
    await runner.cleanup()


@asynccontextmanager
async def notifying(folder, *notify, **tables):
    tables |= {"name": "ward", "storage": {"dir": folder}, "notify": notify}
    config, outbox = Config.model_validate(tables), Outbox(EventStore(folder), keep_days=1)
    notifier = Notifier(config, outbox)
    await notifier.apply(config)

    def send(patient, kind, priority, state="raised"):
        fields = {"kind": kind, "category": "physiological", "priority": priority, "state": state}
        factory, id_ = MessageFactory(patient, datetime.now(UTC)), f"{patient}-{kind}"
        outbox.add(factory.message(f"alerts/{kind}", 0, id=id_, message="Details", **fields))

    async with running(outbox.keep_saving(), notifier.keep_sending()):
        yield notifier, send
    await outbox.close()


async def test_only_the_chosen_alerts_go_out_and_quiet_hours_never_hold_a_high_one(tmp_path, hook):
    zone = "Pacific/Chatham"  # The hours are the ward's, and the host is surely elsewhere.
    start, end = (datetime.now(ZoneInfo(zone)) + timedelta(hours=hours) for hours in (-1, 1))
    quiet = {"url": hook.url, "patients": "a", "quiet_hours": f"{start:%H:%M}-{end:%H:%M}"}
    async with notifying(tmp_path, quiet, time_zone=zone) as (_, send):
        send("a", "bradycardia", "medium")
        send("a", "irregular_rhythm", "low")
        send("b", "asystole", "high")
        send("a", "asystole", "high")
        await until(lambda: hook.received)
        await asyncio.sleep(1.1)
    assert [each["title"] for each in hook.received] == ["a: Asystole (ward)"]
    async with notifying(tmp_path, quiet | {"quiet_hours": ["00:00", "00:00"]}):
        await until(lambda: len(hook.received) == 2)
    assert "bradycardia" in hook.received[1]["message"].lower()
    assert "irregular" not in hook.received[1]["message"].lower()


async def test_a_failure_is_shown_without_the_url_and_tried_again(tmp_path, hook, caplog):
    hook.status = 500
    async with notifying(tmp_path, {"url": hook.url}) as (notifier, send):
        send("a", "bradycardia", "medium")
        assert "notify[1]" in await until(lambda: notifier.problem)
        send("a", "bradycardia", "medium", "cleared")
        hook.status = 200
        await until(lambda: not notifier.problem)
    (only,) = hook.received
    assert "cleared" in only["message"]
    assert "s3cret" not in caplog.text


async def test_a_high_alert_repeats_until_it_is_acknowledged(tmp_path, hook):
    async with notifying(tmp_path, {"url": hook.url, "repeat_s": 1}) as (_, send):
        send("a", "asystole", "high")
        await until(lambda: len(hook.received) == 2)
        send("a", "asystole", "high", "acknowledged")
        await asyncio.sleep(2.1)
    _, reminder = hook.received
    assert "not yet acknowledged" in reminder["message"]


async def test_a_storm_is_one_e_mail_with_the_gravest_alert_first(tmp_path):
    mails = []

    class Mailbox:
        async def handle_DATA(self, server, session, envelope):
            mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    server = Controller(Mailbox(), "127.0.0.1", free_port())
    server.start()
    url = f"mailto://127.0.0.1:{server.port}?from=ward@example.org&to=carer@example.org&format=text"
    try:
        async with notifying(tmp_path, {"url": url}) as (_, send):
            for bed in range(200):
                send(f"bed-{bed}", "bradycardia", "medium")
            send("last", "asystole", "high")
            await until(lambda: mails)
    finally:
        server.stop()
    assert "last: Asystole, and 200 more" in mails[0]["Subject"]
    assert "And 191 ×" in mails[0].get_payload(decode=True).decode()


async def test_the_heartbeat_stops_when_the_monitor_is_not_well(hook):
    settings = HeartbeatSettings(url=f"http://127.0.0.1:{hook.port}/alive", every_s=1)
    async with running(send_heartbeats(lambda: settings, is_healthy=lambda: not hook.beats)):
        await until(lambda: hook.beats)
        await asyncio.sleep(2.1)
    assert hook.beats == 1


def test_quiet_hours_may_span_midnight_and_a_bad_url_is_not_repeated():
    settings = NotifySettings(url="nonsense://s3cret", quiet_hours="22:00 - 7:00")
    assert [settings.is_quiet_at(time(hour)) for hour in (21, 22, 3, 7)] == [0, 1, 1, 0]
    with pytest.raises(PrecordiaError, match="not an Apprise URL") as refusal:
        settings.sender("notify[1]")
    assert "s3cret" not in f"{refusal.value} {settings!r}"
