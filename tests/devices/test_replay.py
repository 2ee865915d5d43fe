import asyncio
from contextlib import aclosing
from unittest.mock import Mock

import numpy as np
import pytest
import soundfile

from precordia.devices import open_recording, replay
from precordia.devices.replay import Replay
from precordia.devices.sink import due_s
from precordia.devices.supervisor import Supervisor
from precordia.stream.errors import PrecordiaError
from precordia.stream.events import Frame
from precordia.tests.support import virtual_time
from precordia.tests.support.analysis import Results
from precordia.tests.support.needs import shared
from precordia.tests.support.sensing import watch
from precordia.tests.support.virtual_time import now_s


@pytest.fixture
def sound(tmp_path):
    path = tmp_path / "chest.wav"
    soundfile.write(path, 0.5 * np.sin(np.arange(6000) / 7), 2000)
    return path


@pytest.mark.parametrize("speed", [1, 50])
def test_a_replay_gives_exactly_the_beats_of_the_recording(speed):
    path = shared("data/vhd/up03.hea")
    watched = virtual_time.run(watch(Replay(path=path, speed=speed), 30.01 / speed))
    offline = Results(open_recording([path]).events(end_s=30)).of("beats", end_s=28)
    assert len(offline) > 35
    assert Results(watched.events).of("beats", end_s=28) == offline
    assert not watched.gaps("ecg")


@pytest.mark.parametrize("speed", [1, 2.5])
def test_each_frame_comes_when_it_is_due_and_then_the_stream_ends(sound, speed):
    async def session():
        async with aclosing(
            Supervisor(Replay(path=sound, speed=speed), "r", now_s).events()
        ) as events:
            return [(now_s(), event) async for event in events if isinstance(event, Frame)]

    arrivals = virtual_time.run(session())
    assert [at_s for at_s, _ in arrivals] == pytest.approx([f.end_s / speed for _, f in arrivals])
    assert max(len(frame) for _, frame in arrivals) == 400
    assert sum(len(frame) for _, frame in arrivals) == 6000


def test_a_loop_keeps_time_rising_with_a_gap_at_each_seam(sound):
    watched = virtual_time.run(watch(Replay(path=sound, loop=True), 10))
    assert watched.gaps("pcg") == [pytest.approx((3, 3.5)), pytest.approx((6.5, 7))]
    assert len(watched.statuses) == 1


def test_files_played_together_are_interleaved_and_keep_their_clocks(sound, tmp_path):
    table = tmp_path / "logger.csv"
    table.write_text("time_s,ecg_mV\n" + "".join(f"{n / 250},{n % 7}\n" for n in range(750)))
    recorded = {frame.clock for frame in open_recording([table, sound]).events()}
    watched = virtual_time.run(watch(Replay(path=[table, sound]), 10))
    dues_s = [due_s(event) for event in watched.events]
    assert dues_s == sorted(dues_s)
    assert len({watched.frames(name)[0].clock for name in ("ecg", "pcg")}) == len(recorded) == 2


def test_rate_and_map_settle_a_bare_table(tmp_path):
    table = tmp_path / "bare.csv"
    table.write_text("a,b\n" + "".join(f"9,{n % 7 / 10}\n" for n in range(500)))
    settings = Replay(path=table, rate=250, map={"ECG": "b"})
    settings.check()
    assert virtual_time.run(watch(settings, 5)).frames("ecg")[-1].end_s == pytest.approx(2)


def test_a_fast_replay_lets_other_tasks_run_and_waits_for_its_consumer(sound):
    async def session():
        supervisor = Supervisor(Replay(path=sound, speed=1e6, loop=True), "r", now_s)
        async with aclosing(supervisor.events()) as events:
            await anext(events)
            await asyncio.sleep(60)
            return [await anext(events) for _ in range(100)], supervisor.counters

    frames, counters = virtual_time.run(session())
    assert max(map(len, frames)) == 2000
    assert frames[-1].end_s < 120
    assert counters.lost_samples == 0


def test_a_missing_file_is_refused_before_starting(tmp_path):
    with pytest.raises(PrecordiaError, match=r"gone\.wav"):
        Replay(path=tmp_path / "gone.wav").check()


def test_a_file_that_vanishes_is_a_status_and_a_loop_goes_on_when_it_is_back(sound):
    async def session():
        loop, aside = asyncio.get_running_loop(), sound.with_name("aside")
        loop.call_at(1, sound.rename, aside)
        loop.call_at(6, aside.rename, sound)
        return await watch(Replay(path=sound, loop=True), 15)

    watched = virtual_time.run(session())
    assert "chest.wav" in watched.details[0]
    assert watched.statuses[-1].connected
    assert watched.frames("pcg")[-1].end_s == pytest.approx(15, abs=0.8)


def test_all_that_precedes_a_damaged_part_is_played(sound, monkeypatch):
    def events():
        yield Frame(("ecg",), 100, 0.0, np.zeros(250))
        raise PrecordiaError("chest.wav: cut short")

    monkeypatch.setattr(replay, "open_recording", lambda *_, **__: Mock(events=events))
    watched = virtual_time.run(watch(Replay(path=sound), 60))
    assert len(watched.samples("ecg")) == 250
    assert (watched.events[-1].connected, watched.details) == (False, ["chest.wav: cut short"])
