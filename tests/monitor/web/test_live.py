"""What the live page is sent."""

import asyncio
import socket
import threading
import time
from base64 import b64decode

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from precordia.dashboards import waveforms
from precordia.dashboards.lanes import LANES
from precordia.stream.events import Frame
from precordia.stream.signals import Signals
from precordia.tests.support.records import record
from precordia.tests.support.web import analyzer_of, served, simulated, until


def unpacked(piece):
    whole = np.frombuffer(b64decode(piece["data"]), "<i2")
    return np.where(whole == -32768, np.nan, whole * piece["step"])


def played(frame, seconds):
    """The signals at each whole second."""
    signals = Signals()
    for second in range(seconds):
        signals.write(frame.part(*(round(s * frame.rate_hz) for s in (second, second + 1))))
        signals.advance_to(second + 1)
        yield signals


async def read(client, path):
    async with client.get(path, raise_for_status=True) as response:
        return await response.json()


def test_pieces_join_into_the_real_ecg_and_gravity_is_gone():
    frame, source = record("vhd/up03", 0, 30), waveforms.WaveformCursor(detailed=True)
    pieces = [source.read(signals, [], None)["lanes"] for signals in played(frame, 30)]
    assert [piece["ecg"]["first"] for piece in pieces[1:4]] == [180, 380, 580]
    ecg_mv, scg = (np.concatenate([unpacked(p[lane]) for p in pieces]) for lane in ("ecg", "scg"))
    recorded_mv = np.interp(
        np.arange(len(ecg_mv)) / 200, np.arange(len(frame)) / 256, frame.samples[0]
    )
    assert np.corrcoef(np.diff(ecg_mv[20:]), np.diff(recorded_mv[20:]))[0, 1] > 0.98
    assert np.ptp(ecg_mv[-1000:]) == pytest.approx(np.ptp(recorded_mv[-1000:]), rel=0.15)
    assert abs(scg[20:].mean()) < 0.01 < abs(frame.samples[3].mean())


def test_a_slow_sensor_leaves_no_holes_between_pieces():
    frame, source = (
        Frame(("acc_z",), 25, 0, np.sin(np.arange(250))),
        waveforms.WaveformCursor(detailed=False),
    )
    pieces = [source.read(signals, [], None)["lanes"]["scg"] for signals in played(frame, 10)]
    assert all(np.isfinite(unpacked(piece)).all() for piece in pieces[2:])


@given(st.lists(st.integers(0, 300), max_size=6), st.sets(st.integers(0, 299), max_size=8))
def test_the_filter_keeps_gaps_whatever_the_pieces(cuts, gaps):
    samples = 300 + np.sin(np.arange(300, dtype=np.float32))
    samples[list(gaps)] = np.nan
    high_pass = waveforms.HighPass(LANES[0])
    joined = np.concatenate([high_pass(part) for part in np.split(samples, sorted(cuts))])
    np.testing.assert_allclose(joined, waveforms.HighPass(LANES[0])(samples), atol=1e-4)
    assert set(np.flatnonzero(np.isnan(joined))) == gaps and np.nanmax(np.abs(joined)) < 2.1


def test_the_scalogram_shows_a_burst_at_its_time_and_frequency():
    times_s = np.arange(5 * 256) / 256
    burst = 9.8 + np.sin(2 * np.pi * 30 * times_s) * np.exp(-(((times_s - 3) / 0.1) ** 2))
    *_, signals = played(Frame(("acc_z",), 256, 0, burst), 5)
    piece = waveforms.WaveformCursor(detailed=True).read(signals, [], None)["scalogram"]
    frequencies_hz = piece["frequencies_hz"]
    shades = np.frombuffer(b64decode(piece["data"]), np.uint8).reshape(-1, len(frequencies_hz))
    column, row = np.argwhere(shades == 255).mean(axis=0)
    assert (piece["first"] + column) / piece["rate_hz"] == pytest.approx(3, abs=0.02)
    assert frequencies_hz[round(row)] == pytest.approx(30, rel=0.1)


async def test_browsers_share_the_work_and_none_is_done_without_one(tmp_path):
    async with served(tmp_path, [simulated("a", speed=4)]) as (monitor, client):
        reads, read_waveforms = [], monitor.ward.read_waveforms

        def counted(cursors):
            reads.append((time.monotonic(), cursors["a"]))
            return read_waveforms(cursors)

        monitor.ward.read_waveforms = counted
        await until(lambda: monitor.ward.patients["a"].state.beats > 3)
        assert not reads
        updates = await asyncio.gather(*(read(client, "/api/patients/a") for _ in range(8)))
        assert len({cursor for _, cursor in reads}) == 1
        following = await read(client, f"/api/patients/a?after={updates[-1]['update']}")
        assert following["update"] > updates[-1]["update"]
        assert not any(piece in updates[-1]["news"] for piece in following["news"])
        await until(lambda: time.monotonic() - reads[-1][0] > 2)
        assert (await read(client, f"/api/patients/a?after={following['update']}"))["state"]


async def test_a_browser_that_reads_nothing_holds_nobody_up(tmp_path):
    async with served(tmp_path, [simulated("a", speed=20)]) as (monitor, client):
        state, address = monitor.ward.patients["a"].state, monitor.config.http.address
        await until(lambda: state.beats > 15)
        with socket.socket() as stalled:
            stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            stalled.connect(address)
            stalled.sendall(b"GET /api/patients/a HTTP/1.1\r\nHost: localhost\r\n\r\n" * 200)
            beats, seen = state.beats, 0
            for _ in range(3):
                seen = (await read(client, f"/api/patients/a?after={seen}"))["update"]
            await until(lambda: state.beats > beats + 20)


async def test_a_stuck_analysis_is_told_by_the_page_the_metrics_and_the_health_check(tmp_path):
    async with served(tmp_path, [simulated("a", speed=10)]) as (monitor, client):
        state, release = monitor.ward.patients["a"].state, threading.Event()

        async def metrics():
            async with client.get("/metrics") as response:
                return await response.text()

        await until(lambda: "heart_rate_bpm" in state.vitals)
        assert 'precordia_heart_rate_bpm{patient="a"}' in await metrics()
        (await analyzer_of(monitor, "a")).add_observer(lambda _: release.wait())
        try:
            await until(lambda: monitor.ward.is_stuck and not state.vitals)
            state = (await read(client, "/api/ward"))["state"]
            assert state["stuck"] and state["patients"][0]["heart_rate_bpm"] is None
            text = await metrics()
            assert "precordia_stuck 1" in text and "precordia_heart_rate_bpm" not in text
            async with client.get("/healthz") as response:
                assert response.status == 503
        finally:
            release.set()
