"""A ward that changes while it runs."""

import os
import signal
import time
from contextlib import asynccontextmanager

import numpy as np
import psutil
import pytest

from precordia.monitor.config import load_config
from precordia.monitor.runtime.monitor import monitoring
from precordia.stream.errors import PrecordiaError
from precordia.tests.support.services import (
    MonitorProcess,
    Mosquitto,
    Subscriber,
    free_port,
    wait_for,
)
from precordia.tests.support.web import as_toml, episode, simulated, until


def bed(name, *events, **settings):
    return simulated(name, channels="ecg", speed=10, events=events) | settings


class SavedConfig:
    def __init__(self, folder):
        self.path = folder / "config.toml"
        self.head = f'[mqtt]\nurl = "mqtt://127.0.0.1:{free_port()}"\n'

    def save(self, *patients, tables=""):
        self.path.write_text(self.head + tables + as_toml(patients))

    @asynccontextmanager
    async def running(self, *patients):
        self.save(*patients)
        async with monitoring(load_config(self.path), [], self.path) as monitor:
            yield monitor


@pytest.fixture
def config(tmp_path):
    return SavedConfig(tmp_path)


def sent(monitor, topic):
    """The broker is down, so routine messages stay in the queue."""
    return [m.payload for *_, m in monitor.link.routine if m.topic == f"precordia/{topic}"]


async def seconds_pass(patient, seconds):
    until_s = patient.status.checkpoint.now_s + seconds
    await until(lambda: patient.status.checkpoint.now_s > until_s)


async def test_saved_changes_apply_and_a_neighbour_loses_no_beat(config):
    async with config.running(bed("a"), bed("b")) as monitor:
        patients = monitor.ward.patients
        await until(lambda: patients["a"].state.beats > 10)
        config.save(bed("a", alarms={"tachycardia_bpm": 60}), bed("c"))
        await until(lambda: patients["a"].state.alert("tachycardia"))
        await until(lambda: patients["c"].state.beats > 5)
        assert list(patients) == ["a", "c"]
        assert patients["a"].state.raised == {"tachycardia": 1}
    _, *later = sent(monitor, "a/beats")
    assert all(beat["rr_s"] < 1.1 for beat in later)
    assert all("heart_rate_bpm" in each for each in sent(monitor, "a/vitals")[8:])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[[patients]\n", "not valid TOML"),
        ("[alarms.policy.asystole]\noff = true\n", "confirmed = true"),
        ("[alarms.policy.asystoly]\ndelay_s = 1\n", "asystoly: is none of"),
        ("", "is empty"),
    ],
)
async def test_an_invalid_edit_is_refused_with_its_cause(config, text, cause):
    async with config.running(bed("a")) as monitor:
        config.path.write_text(text)
        await monitor.live_config.reload()
        assert cause in monitor.live_config.problem
        assert list(monitor.ward.patients) == ["a"]
        config.save(bed("a"), tables='[http]\nlisten = "127.0.0.1:9"\n')
        await monitor.live_config.reload()
        assert monitor.live_config.problem is None
        assert monitor.live_config.needs_restart == ["http.listen"]
        assert monitor.config.http.address.port != 9


async def test_a_bad_device_is_that_patients_no_data_until_it_is_swapped(config):
    bad = {"id": "a", "devices": [{"driver": "replay", "path": "missing.edf"}]}
    async with config.running(bad, bed("b")) as monitor:
        a, b = monitor.ward.patients.values()
        with pytest.raises(PrecordiaError, match="missing"):
            monitor.config.check_devices()
        assert "missing.edf" in (await until(lambda: a.state.alert("no_data", "replay")))["message"]
        config.save(bed("a"), bed("b"))
        await until(lambda: "heart_rate_bpm" in a.state.vitals and not a.state.alerts)
        assert list(a.status.devices) == ["simulator"]
        assert not b.state.raised


async def test_a_silent_gateways_alert_ends_when_a_local_device_replaces_it(config):
    async with config.running({"id": "a", "devices": [{"driver": "mqtt"}]}) as monitor:
        state = monitor.ward.patients["a"].state
        await until(lambda: state.alert("no_data", "gateway"))
        config.save(bed("a"))
        await until(lambda: state.beats > 20)
        assert not state.alerts


async def test_an_optional_device_may_be_absent(config):
    patient = bed("a")
    patient["devices"] += [{"driver": "replay", "path": "missing.wav", "optional": True}]
    async with config.running(patient) as monitor:
        await seconds_pass(monitor.ward.patients["a"], 20)
        assert not monitor.ward.patients["a"].state.raised


@pytest.mark.parametrize("while_running", [True, False])
async def test_a_new_person_in_an_old_bed_inherits_nothing(config, tmp_path, while_running):
    slow = bed("a", alarms={"bradycardia_bpm": 100})
    silent = bed("a", episode("no_data", 0, 1e6), admitted="2031-05-01")
    stored = tmp_path / "precordia-data"

    async def check(monitor):
        new = monitor.ward.patients["a"]
        await until(lambda: new.state.alert("no_data") and monitor.outbox.last_number == 3)
        await until((stored / "discharged/1/checkpoint.json").exists)
        assert (new.admission.number, new.status.checkpoint.qrs_profile) == (2, None)
        own = await monitor.outbox.history("a", 10, new.admission.after_transition)
        assert {each.payload["kind"] for each in own} <= {"no_data"}
        *_, cleared, _ = await monitor.outbox.history("a", 10)
        assert cleared.payload["ended_by"] == "removed"

    async with config.running(slow) as monitor:
        old = monitor.ward.patients["a"]
        await until(lambda: old.status.checkpoint.qrs_profile and old.state.alerts)
        if while_running:
            config.save(silent)
            await monitor.live_config.reload()
            return await check(monitor)
    async with config.running(silent) as monitor:
        return await check(monitor)


async def test_standby_clears_alerts_keeps_latches_outlives_a_restart_and_ends(config):
    off = episode("lead_off", 30, 1e6)
    async with config.running(bed("a", episode("asystole", 12, 8), off)) as monitor:
        state = monitor.ward.patients["a"].state
        await until(lambda: state.alert("lead_off"))
        monitor.ward.standby("a", 10, "nurse")
        await until(lambda: not state.alert("lead_off"))
    async with config.running(bed("a", episode("lead_off", 0, 1e6))) as monitor:
        a = monitor.ward.patients["a"]
        assert (await monitor.outbox.history("a", 1))[0].payload["ended_by"] == "standby"
        await seconds_pass(a, 15)
        assert [alert["kind"] for alert in a.state.alerts.values()] == ["asystole"]
        assert a.admission.standby_until == pytest.approx(time.time() + 600, abs=90)
        monitor.ward.standby("a", 0.005, "nurse")
        await until(lambda: a.state.alert("lead_off"))
        rows = await monitor.database.read(
            lambda db: db.execute("SELECT * FROM standbys").fetchall()
        )
        assert rows[0][2] == pytest.approx(rows[1][1], abs=0.1)


async def test_a_policy_sets_delay_and_priority_and_turns_alerts_off(config, caplog):
    events = [episode("lead_off", 10, 1e6)]
    shared = '[alarms.policy.lead_off]\ndelay_s = 20\npriority = "low"\n'
    muted = {"policy": {"lead_off": {"off": True}}}
    async with config.running() as monitor:
        config.save(bed("a", *events), bed("b", *events, alarms=muted), tables=shared)
        await monitor.live_config.reload()
        a, b = monitor.ward.patients.values()
        alert = await until(lambda: a.state.alert("lead_off"))
        assert alert["priority"] == "low"
        assert 30 < alert["offset_s"] < 36
        await seconds_pass(b, 10)
        assert not b.state.raised["lead_off"]
    assert "b: the lead_off alert is turned off" in caplog.text


@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_a_lost_worker_is_replaced_and_only_its_own_patient_notices(tmp_path, blow):
    beds = [
        simulated(name, channels="ecg", events=[episode("tachycardia", 0, 1e6)]) for name in "ab"
    ]
    tables = "[analysis]\nmodels = []\nworkers = 2\n" + as_toml(beds)
    with MonitorProcess(tmp_path, tables) as monitor, Subscriber(monitor.mqtt_port) as client:
        wait_for(lambda: len(client.payloads("precordia/+/alerts/tachycardia")) == 2)
        family = psutil.Process(monitor.process.pid).children(recursive=True)
        workers = [each for each in family if each.ppid() != monitor.process.pid]
        os.kill(workers[0].pid, blow)
        lost = client.wait_for("precordia/+/alerts/no_data", state="cleared")
        assert monitor.stop() == 0
    assert not psutil.wait_procs(workers, timeout=10)[1]
    assert [each["state"] for each in client.payloads("precordia/+/alerts/+")].count("raised") == 3
    for name in "ab":
        beats = client.payloads(f"precordia/{name}/beats")
        assert np.diff([beat["offset_s"] for beat in beats]).min() > 0.2
        assert any("rr_s" not in beat for beat in beats[1:]) == (name == lost["patient"])
    assert "Traceback" not in monitor.log


def test_commands_and_a_discharge_over_a_real_broker(tmp_path):
    def retained():
        with Subscriber(broker.port, "#") as late:
            wait_for(lambda: late.payloads("precordia/b/beats"))
            return {topic for topic, _ in late.received if "/a/" in topic or "_a/" in topic}

    tables = "[analysis]\nmodels = []\n" + as_toml([bed("b")])
    leaving = as_toml([bed("a", episode("lead_off", 3, 1e6))])
    topic = "precordia/a/alerts/lead_off"
    with (
        Mosquitto(tmp_path) as broker,
        Subscriber(broker.port) as client,
        MonitorProcess(tmp_path, tables + leaving, broker.url, "home_assistant = true") as monitor,
    ):
        client.wait_for(topic, state="raised")
        for nonsense in ('{"minutes": "ten"}', '{"minutes": true}', "NaN", "-1", "1e9", ""):
            client.publish("precordia/a/commands/standby", nonsense)
        client.publish("precordia/a/commands/standby", '{"minutes": 10}')
        client.wait_for(topic, state="cleared", ended_by="standby")
        assert monitor.log.count("the standby command is refused") == 6
        client.publish("precordia/a/commands/resume", "")
        wait_for(lambda: len(client.payloads(topic)) >= 3)
        assert {topic, "homeassistant/device/precordia_a/config"} <= retained()

        monitor.config.write_text(monitor.config.read_text().replace(leaving, ""))
        wait_for(lambda: client.payloads(topic)[-1] == "")
        assert client.payloads(topic)[-2]["ended_by"] == "removed"
        wait_for(lambda: not retained())
        assert 'patient="a"' not in monitor.get("/metrics")[1]
