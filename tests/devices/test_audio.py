import asyncio
import builtins
import sys
import threading
from contextlib import aclosing
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
import soxr

from precordia.devices import audio as sound_inputs
from precordia.devices.audio import Audio
from precordia.devices.sink import EventSink
from precordia.devices.supervisor import Supervisor
from precordia.stream.errors import PrecordiaError
from precordia.stream.events import DeviceStatus
from precordia.tests.support.needs import shared
from precordia.tests.support.sensing import Watched, assert_frames_name_their_device
from precordia.tests.support.services import wait_for
from precordia.tests.support.sound_cards import alsa_config

CARD_HZ = 44100


@pytest.fixture
def source(tmp_path, monkeypatch):
    """The file that both of the computer's sound inputs read."""
    path = tmp_path / "sound.raw"
    path.touch()
    inputs = {"usb_stethoscope": path, "usb_webcam": path}
    monkeypatch.setenv("ALSA_CONFIG_PATH", str(alsa_config(tmp_path, inputs)))
    return path


async def listen(settings, until):
    """The host's clock stands still, so that a busy machine cannot look like a loss."""
    supervisor, events = Supervisor(settings, "sound", lambda: 1.0), []
    async with aclosing(supervisor.events()) as stream, asyncio.timeout(60):
        async for event in stream:
            events.append(event)
            if until(event):
                break
    assert_frames_name_their_device(events)
    return Watched(events, supervisor.counters)


@pytest.mark.parametrize("channel", [1, 2])
async def test_a_real_recording_is_heard_at_the_inputs_rate_and_resampled(source, channel):
    sound, rate_hz = soundfile.read(shared("data/circor/13918_AV.flac"))
    sound = soxr.resample(sound[: 5 * rate_hz], rate_hz, CARD_HZ)
    np.column_stack([0 * sound, sound][-channel:]).astype("<f4").tofile(source)
    settings = Audio(name="STETHO", channel=channel)
    settings.check()

    watched = await listen(settings, lambda event: getattr(event, "start_s", 0) > 2.5)

    heard = watched.samples("pcg")
    expected = soxr.resample(sound, CARD_HZ, 4000)[: len(heard)]
    assert len(heard) > 6000
    assert np.abs(heard - expected).max() < 1e-3 * np.abs(expected).max()
    assert [frame.rate_hz for frame in watched.frames("pcg")] == pytest.approx(
        [4000] * len(watched.frames("pcg"))
    )
    assert not watched.gaps("pcg")
    assert "sound input" not in [thread.name for thread in threading.enumerate()]


async def test_an_overrun_is_a_gap_and_a_failed_input_is_opened_again(source, monkeypatch):
    library, clock = sound_inputs.portaudio(), {"reads": 0}
    real_read = library.InputStream.read

    def read(stream, frames):
        clock["reads"] += 1
        if clock["reads"] == 20:
            raise library.PortAudioError("Device unavailable")
        return real_read(stream, frames)[0], clock["reads"] == 10

    monkeypatch.setattr(library.InputStream, "read", read)
    source.write_bytes(bytes(4 * 10 * CARD_HZ))
    supervisor, events = Supervisor(Audio(name="stetho"), "sound", lambda: clock["reads"] / 10), []
    async with aclosing(supervisor.events()) as stream, asyncio.timeout(60):
        while not events or getattr(events[-1], "start_s", 0) < 2.3:
            events.append(await anext(stream))

    watched = Watched(events, supervisor.counters)
    assert [round(start_s) for start_s, _ in watched.gaps("pcg")] == [1, 2]
    assert "check that it is plugged in" in watched.details[0]
    assert watched.counters.reconnections == 1


async def test_after_an_input_hangs_the_inputs_are_listed_afresh(source, tmp_path, monkeypatch):
    stream, is_open = sound_inputs.portaudio().InputStream, threading.Event()
    monkeypatch.setattr(stream, "read_available", property(lambda _: is_open.set() or 0))
    monkeypatch.setattr(stream, "read", lambda *_: threading.Event().wait(60))
    reading = asyncio.create_task(Audio(name="stetho").run(EventSink("sound", lambda: 1.0)))
    assert await asyncio.to_thread(is_open.wait, 30)
    reading.cancel()
    await asyncio.wait([reading])

    (tmp_path / "later").mkdir()
    monkeypatch.setenv("ALSA_CONFIG_PATH", str(alsa_config(tmp_path / "later", {"new": source})))
    wait_for(lambda: [each.name for each in sound_inputs.sound_inputs()] == ["new"], 30)


def test_on_windows_an_input_is_listed_once_and_portaudio_keeps_off_the_main_thread(monkeypatch):
    stethoscope, line = (
        "Microphone (Riester ri-sonic PCP-USB-A)",
        "Line In (High Definition Audio) ",
    )
    names = [stethoscope, "Headset", f"{line}1", f"{line}2"]
    listed = [(0, name[:31]) for name in names] + [(api, name) for api in (1, 2) for name in names]
    keys = "index", "hostapi", "name", "max_input_channels", "default_samplerate"
    devices = [dict(zip(keys, (n, *each, 1, 44100), strict=True)) for n, each in enumerate(listed)]
    threads, real_import = [], builtins.__import__

    def note_thread():
        threads.append(threading.current_thread())

    def noting_import(name, *arguments):
        if name == "sounddevice":
            note_thread()
        return real_import(name, *arguments)

    library = SimpleNamespace(
        _terminate=note_thread, _initialize=note_thread, query_devices=lambda: devices
    )
    monkeypatch.setitem(sys.modules, "sounddevice", library)
    monkeypatch.setattr(builtins, "__import__", noting_import)
    Audio(name="ri-sonic").check()
    found = sound_inputs.sound_inputs()
    assert [(each.number, each.name) for each in found] == list(
        zip((0, 1, 6, 7), names, strict=True)
    )
    assert threads and threading.current_thread() not in threads


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"name": "littmann"}, "no sound input is called 'littmann'"),
        ({"name": "usb"}, "give more of the name"),
        ({"name": "webcam", "channel": 999}, "has no channel 999"),
    ],
)
async def test_an_input_that_is_not_there_is_explained(source, keys, advice):
    watched = await listen(Audio(**keys), lambda event: isinstance(event, DeviceStatus))
    assert advice in watched.details[0]


def test_without_portaudio_the_check_says_what_to_install(monkeypatch):
    real_import = builtins.__import__

    def without_portaudio(name, *arguments):
        if name == "sounddevice":
            raise OSError("PortAudio library not found")
        return real_import(name, *arguments)

    monkeypatch.setattr(builtins, "__import__", without_portaudio)
    with pytest.raises(PrecordiaError, match="libportaudio2"):
        Audio(name="any").check()
