"""The monitor runs in this process, so that its parts can be made to fail."""

import threading
import time
from collections import Counter
from datetime import datetime

import pytest

from precordia.models import load_model
from precordia.monitor.config import Config
from precordia.monitor.runtime.load import OverloadDetector
from precordia.monitor.runtime.monitor import monitoring
from precordia.tests.support.services import free_port
from precordia.tests.support.web import analyzer_of, until

FAST = {"driver": "simulator", "channels": ["ecg", "acc"], "speed": 40}


def two_patients(folder, device=FAST, **storage):
    return Config.model_validate(
        {
            # No broker listens there, so the messages stay in the queue.
            "mqtt": {"url": f"mqtt://127.0.0.1:{free_port()}"},
            "storage": {"dir": folder, **storage},
            "patients": [{"id": name, "devices": [device]} for name in "ab"],
        }
    )


def beats_s(monitor, name):
    return [
        m.payload["offset_s"]
        for *_, m in monitor.link.routine
        if m.topic == f"precordia/{name}/beats"
    ]


async def test_one_patients_fault_never_touches_another(tmp_path):
    async with monitoring(two_patients(tmp_path), []) as monitor:
        a, b = monitor.ward.patients.values()
        (await analyzer_of(monitor, "a")).add_observer(lambda tick: 1 / (tick.now_s != 25))
        await until(lambda: a.state.beats > 60 and b.state.beats > 60)
    assert (a.status.faults, a.state.raised, a.state.alerts) == (1, {"no_data": 1}, {})
    assert (b.status.faults, b.state.raised) == (0, {})
    assert set(beats_s(monitor, "b")[40:55]) <= set(beats_s(monitor, "a"))


async def test_overload_is_announced_and_sheds_screening_but_no_beat(tmp_path):
    async with monitoring(two_patients(tmp_path), []) as monitor:
        a, (scheduler,) = monitor.ward.patients["a"], monitor.ward.schedulers
        scheduler.load = OverloadDetector(high_lag_s=0, low_lag_s=0, raise_after_s=0.1)
        await until(lambda: a.state.alert("overloaded"))
        assert (await analyzer_of(monitor, "a")).screenings.paused

        scheduler.load = OverloadDetector(high_lag_s=1000)
        await until(lambda: not a.state.alerts)
        assert not (await analyzer_of(monitor, "a")).screenings.paused
    times_s = beats_s(monitor, "a")
    assert max(map(float.__sub__, times_s[1:], times_s)) < 1.2


async def test_a_model_that_hangs_raises_overloaded_and_beats_go_on(tmp_path):
    model, free = load_model("aortic_stenosis"), threading.Event()
    model.predict = lambda features: free.wait(100)
    config = two_patients(tmp_path, device={"driver": "simulator"})
    async with monitoring(config, [model]) as monitor:
        state = monitor.ward.patients["a"].state
        try:
            await until(lambda: state.alert("overloaded"))
            beats = state.beats
            await until(lambda: state.beats > beats + 3)
        finally:
            free.set()


@pytest.mark.parametrize(("count", "per_second"), [(30, [30]), (200, [40] * 5)])
async def test_a_large_wards_starts_are_spread_over_the_five_seconds_of_its_heaviest_work(
    tmp_path, count, per_second
):
    beds = [{"id": f"bed-{bed}", "devices": [FAST]} for bed in range(count)]
    config = two_patients(tmp_path).model_dump(exclude_unset=True)
    config |= {"patients": beds, "analysis": {"workers": 0}}
    async with monitoring(Config.model_validate(config), []) as monitor:
        starts = [each.status.started_at.timestamp() for each in monitor.ward.patients.values()]
    assert list(Counter(int(start - starts[0] + 1e-3) for start in starts).values()) == per_second


def test_overload_needs_a_lasting_lag_and_a_long_calm():
    detector, overloaded = OverloadDetector(), []
    for second, lag_s in enumerate([5, 5, 0.1] + [2] * 5 + [0.5] * 40 + [0.1] * 35):
        detector.update(lag_s, second)
        overloaded += [second] * detector.overloaded
    assert overloaded == list(range(6, 78))


async def test_a_disk_that_fails_is_announced_and_monitoring_goes_on(tmp_path):
    (tmp_path / "recordings").write_text("a file where the folder should be")
    async with monitoring(two_patients(tmp_path, record=True), []) as monitor:
        state = monitor.ward.patients["a"].state
        await until(lambda: state.alert("storage_failed"))
        beats = state.beats
        (tmp_path / "recordings").unlink()
        await until(lambda: not state.alerts)
        assert state.beats > beats


async def test_dates_follow_a_stepped_host_clock_and_stream_time_does_not(tmp_path, monkeypatch):
    real_time = time.time

    def started(vitals):
        return datetime.fromisoformat(vitals["time"]).timestamp() - vitals["offset_s"]

    async with monitoring(two_patients(tmp_path), []) as monitor:
        state = monitor.ward.patients["a"].state
        before = await until(lambda: state.vitals)
        monkeypatch.setattr(time, "time", lambda: real_time() + 3600)
        await until(lambda: started(state.vitals) > started(before) + 1)
        assert started(state.vitals) - started(before) == pytest.approx(3600, abs=1)
        assert not state.raised


async def test_a_baseline_survives_a_restart_and_can_be_reset(tmp_path):
    stored = tmp_path / "baselines" / "a.json"
    async with monitoring(two_patients(tmp_path), []) as monitor:
        await until(lambda: stored.exists() and "lvet" in stored.read_text())
        learnt = (await analyzer_of(monitor, "a")).change.baseline
    async with monitoring(two_patients(tmp_path), []) as monitor:
        change = (await analyzer_of(monitor, "a")).change
        assert change.baseline == learnt
        stored.unlink()
        await until(lambda: change.baseline is None)
