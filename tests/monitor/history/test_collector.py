"""From frames and messages to the database, and back through the reader."""

from contextlib import closing
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from precordia.devices.simulator import Simulator
from precordia.monitor.alarms.rules import AlarmLimits
from precordia.monitor.analysis.analyzer import Analyzer
from precordia.monitor.history.collector import Analysed, CollectorSettings, HistoryCollector
from precordia.monitor.history.offline import add_admission, analyse_into
from precordia.monitor.history.reader import EventFilter, History
from precordia.monitor.history.summaries import summary, trend
from precordia.monitor.messages import MessageFactory
from precordia.monitor.storage.database import connect
from precordia.recordings.stored.blocks import compress, decompress, quantise
from precordia.stream.events import Frame
from precordia.tests.support.web import episode

START = datetime(2026, 3, 29, 0, 10, tzinfo=UTC)
T0 = START.timestamp()


class Script:
    """Stores a patient whose messages are written by hand, one second at a time."""

    def __init__(self, connection, **settings):
        self.history, self.now_s = History(connection), 0
        self.factory = MessageFactory("bed", START)
        self.collector = HistoryCollector("bed", START, CollectorSettings(**settings))
        self._writer = add_admission(connection, "bed", None, AlarmLimits(), T0)

    def second(self, bpm=60.0, labels="N", alerts=(), rr_s=1.0):
        frame = Frame(("ecg",), 100, self.now_s, np.full(100, self.now_s % 10))
        message = self.factory.message
        messages = [
            message("beats", self.now_s + index / len(labels), label=label, rr_s=rr_s)
            for index, label in enumerate(labels)
        ]
        self.now_s += 1
        messages += [message("vitals", self.now_s, heart_rate_bpm=bpm, heart_rate_source="ecg")]
        messages += [message("alerts/any", self.now_s, **alert) for alert in alerts]
        self._writer.store(self.collector.push(Analysed([frame], messages)))

    def seconds(self, count):
        for _ in range(count):
            self.second()

    def alert(self, kind, state="raised", **values):
        fixed = {"category": "physiological", "priority": "medium", "message": kind}
        return {"id": kind, "kind": kind, "state": state, **fixed, **values}

    def finish(self):
        self._writer.store(self.collector.flush())
        return self.history.stay("bed")


@pytest.fixture
def connection(tmp_path):
    with closing(connect(tmp_path)) as connection:
        yield connection


SAMPLE = st.floats(-150, 150, width=32) | st.sampled_from([np.nan, np.inf])


@given(arrays(np.float32, st.tuples(st.integers(1, 3), st.integers(1, 40)), elements=SAMPLE))
def test_a_block_keeps_its_gaps_and_its_samples_to_half_a_step(samples):
    expected = np.where(np.isfinite(samples), samples, np.nan)
    for is_ecg, error in (True, 0.0026), (False, 300 / 508 + 1e-3):
        restored = decompress(compress(quantise(samples, is_ecg)), len(samples))
        np.testing.assert_allclose(restored, expected, rtol=0, atol=error)


def test_the_size_of_frames_changes_nothing_and_an_outage_is_explained(tmp_path):
    events = [episode("tachycardia", 50, 20), episode("no_data", 120, 200)]
    frames = list(Simulator(channels=["ecg"], events=events, speed=1000).frames(340))
    pieces = [frame.part(first, first + 63) for frame in frames for first in range(0, 250, 63)]
    found = []
    for name, stream in ("whole", frames), ("pieces", pieces):
        (folder := tmp_path / name).mkdir()
        analyzer = Analyzer("bed", started_at=START)
        messages = list(analyse_into(folder, stream, analyzer, "bed", START))
        with History.open(folder) as history:
            stay = history.stay("bed")
            strip = history.signals(stay).strip(T0, T0 + 120)
            found.append((summary(history, stay, T0, T0 + 340), strip.beats))
            gaps = history.gaps(stay, T0, T0 + 340)
    assert found[0] == found[1]
    assert found[0][0]["beats"] == sum(message.subject == "beats" for message in messages)
    ecg = np.concatenate([frame.samples[0] for frame in frames[:120]])
    np.testing.assert_allclose(strip.channels["ecg"].samples, ecg, atol=0.0026)
    ((reason, began_at, ended_at),) = gaps
    assert (reason, began_at - T0, ended_at - T0) == ("link_down", 120, pytest.approx(320, abs=4))


def test_every_extreme_of_every_local_hour_has_a_strip_without_a_rolling_ecg(connection):
    script = Script(connection, keeps_ecg=False, zone=ZoneInfo("Asia/Kathmandu"))
    rates = np.random.default_rng(0).normal(70, 5, 3 * 3600).round(1)
    for second, bpm in enumerate(rates):
        script.second(float(bpm), {1000: "VV", 2000: "VVV", 2001: "VV"}.get(second, "N"))
    stay, history = script.finish(), script.history
    for first in 300, 3900:  # These seconds begin an hour in Kathmandu.
        extremes = summary(history, stay, T0 + first, T0 + first + 3600)["extremes"]
        hour = rates[first : first + 3600]
        assert extremes["lowest_bpm"]["value"] == hour.min()
        assert extremes["highest_bpm"]["at"] == T0 + first + hour.argmax()
        assert all(extreme["has_strip"] for extreme in extremes.values())
    whole = summary(history, stay, T0, T0 + len(rates))
    assert (whole["couplets"], whole["ventricular_runs"], whole["ventricular_beats"]) == (1, 1, 7)
    assert whole["extremes"]["longest_ventricular_run"]["value"] == 5
    assert whole["heart_rate_bpm"] == pytest.approx(rates.mean(), abs=0.01)
    assert sum(map(len, history.signals(stay).frames(T0, T0 + len(rates)))) < 0.1 * 100 * len(rates)
    year = trend(history, stay, T0 - 365 * 86400, T0 + len(rates))
    assert (year["step_s"], year["series"]["monitored_s"][-1]) == (86400, len(rates))


def test_a_long_alert_keeps_both_ends_and_each_of_its_pauses_counts(connection):
    script = Script(connection, keeps_ecg=False)
    script.seconds(130)
    onset = script.factory.time(100)
    script.second(alerts=[script.alert("pause", onset=onset, value=3.1)])
    script.second(rr_s=3.7)
    script.seconds(930)
    script.second(alerts=[script.alert("pause", "cleared", onset=onset, duration_s=900)])
    stay, history = script.finish(), script.history
    for at in T0 + 100, T0 + 1000:
        assert np.isfinite(
            history.signals(stay).strip(at - 30, at + 30).channels["ecg"].samples
        ).all()
    assert not history.signals(stay).has_signal(T0 + 500)
    assert len(history.events(EventFilter(admission=stay.number, span=(T0 + 900, T0 + 901)))) == 1
    found = summary(history, stay, T0, T0 + 1100)
    assert (found["pauses"], found["extremes"]["longest_pause_s"]["value"]) == (2, 3.7)


def test_the_history_follows_a_step_of_the_clock_and_leaves_out_a_standby(connection):
    script = Script(connection)
    script.seconds(100)
    script.collector.configure(AlarmLimits(), in_standby=True)
    script.seconds(20)
    script.collector.configure(AlarmLimits())
    script.seconds(80)
    for clock in script.collector, script.factory:
        clock.set_start(START + timedelta(days=1))
    script.second(alerts=[script.alert("bradycardia")])
    script.seconds(40)
    stay, history = script.finish(), script.history
    (event,) = history.events(EventFilter())
    assert event.began_at == T0 + 86400 + 201
    ecg = history.signals(stay).strip(event.began_at - 30, event.began_at + 30).channels["ecg"]
    np.testing.assert_allclose(ecg.samples[::100], np.arange(171, 231) % 10, atol=0.003)
    assert history.gaps(stay, T0, stay.ended_at) == [
        ("standby", T0 + 100, T0 + 120),
        ("monitor_stopped", T0 + 200, T0 + 86600),
    ]
    assert summary(history, stay, T0, stay.ended_at)["monitored_s"] == 221


def test_a_crash_loses_at_most_a_minute_of_trends(connection):
    script = Script(connection)
    for _ in range(130):
        script.second()
        stored = script.history.totals(script.history.stay("bed"), T0, T0 + 200)
        assert stored.counts.get("monitored_s", 0) >= script.now_s - 60
