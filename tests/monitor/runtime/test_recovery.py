"""What outlives a restart, a lost worker or a damaged file."""

import asyncio

import pytest

from precordia.monitor.config import Config
from precordia.monitor.runtime.monitor import monitoring
from precordia.monitor.runtime.pool import LocalHost, WorkerLost
from precordia.recordings import open_recording
from precordia.stream.events import Frame
from precordia.tests.support.services import free_port
from precordia.tests.support.web import episode, simulated, until


def config(folder, *patients, **storage):
    mqtt = {"url": f"mqtt://127.0.0.1:{free_port()}"}
    return Config.model_validate(
        {"mqtt": mqtt, "storage": {"dir": folder, **storage}, "patients": patients}
    )


def patient(name, *events):
    return simulated(name, channels="ecg", speed=20, events=events)


def is_latched(watched):
    return any("ended_by" in alert for alert in watched.status.checkpoint.alerts)


async def test_a_latch_outlives_a_restart_with_its_true_length(tmp_path):
    pausing = patient("a", episode("asystole", 15, 12))
    async with monitoring(config(tmp_path, pausing), []) as monitor:
        await until(lambda: is_latched(monitor.ward.patients["a"]))
    async with monitoring(config(tmp_path, patient("a")), []) as monitor:
        a = monitor.ward.patients["a"]
        await until(lambda: a.state.beats > 60)
        assert monitor.ward.acknowledge("a", a.state.alert("asystole")["id"], "nurse")
        await until(lambda: not a.state.alerts)
        while len(history := await monitor.outbox.history("a", 10)) < 3:
            await asyncio.sleep(0.05)
    assert [each.payload["state"] for each in history] == ["cleared", "acknowledged", "raised"]
    assert history[0].payload["duration_s"] == pytest.approx(12.5, abs=1)


async def test_an_acknowledgement_outlives_a_restart(tmp_path):
    off = patient("a", episode("lead_off", 5, 100_000))
    async with monitoring(config(tmp_path, off), []) as monitor:
        a = monitor.ward.patients["a"]
        alert_id = (await until(lambda: a.state.alert("lead_off")))["id"]
        monitor.ward.acknowledge("a", alert_id, "nurse")
    async with monitoring(config(tmp_path, off), []) as monitor:
        a = monitor.ward.patients["a"]
        await until(lambda: a.status.checkpoint.now_s > 60)
        assert a.state.alerts[alert_id]["state"] == "acknowledged"
        assert not a.state.raised["lead_off"]


async def test_a_lost_round_loses_no_sample_of_the_recording_and_no_acknowledgement(tmp_path):
    pausing = patient("a", episode("asystole", 15, 8))
    async with monitoring(config(tmp_path, pausing, record=True), []) as monitor:
        a, host = monitor.ward.patients["a"], monitor.ward.schedulers[0].host
        await until(lambda: is_latched(a))

        async def lose_the_acknowledgement(request):
            if not request.acknowledgements:
                return await host.worker.exchange(request)
            del host.exchange
            await host.worker.exchange(request)
            await host.close()
            host.worker = LocalHost(monitor.config, []).worker
            raise WorkerLost("killed")

        host.exchange = lose_the_acknowledgement
        monitor.ward.acknowledge("a", a.state.alert("asystole")["id"], "nurse")
        await until(lambda: a.state.raised["no_data"] and not a.state.alerts)
    (run,) = (tmp_path / "recordings" / "a").iterdir()
    frames = [event for event in open_recording(run).events() if isinstance(event, Frame)]
    assert sum(len(frame) / frame.rate_hz for frame in frames) == pytest.approx(frames[-1].end_s)


@pytest.mark.parametrize("when", ["before the start", "while it runs"])
async def test_an_emptied_baseline_is_that_patients_alert_and_stops_nobody(tmp_path, when):
    stored = tmp_path / "baselines" / "a.json"
    stored.parent.mkdir()
    if when == "before the start":
        stored.touch()
    async with monitoring(config(tmp_path, patient("a"), patient("b")), []) as monitor:
        a, b = monitor.ward.patients.values()
        stored.touch()
        alert = await until(lambda: a.state.alert("storage_failed", "baseline"))
        assert "precordia baseline --reset a" in alert["message"]
        stored.unlink()
        await until(lambda: not a.state.alerts)
        assert not b.state.raised


async def test_a_damaged_checkpoint_is_replaced(tmp_path, caplog):
    stored = tmp_path / "checkpoints" / "a.json"
    stored.parent.mkdir()
    stored.write_bytes(b"\0\xff{")
    async with monitoring(config(tmp_path, patient("a")), []) as monitor:
        await until(lambda: b"version" in stored.read_bytes())
        assert not monitor.ward.patients["a"].state.raised
    assert "cannot be read" in caplog.text
