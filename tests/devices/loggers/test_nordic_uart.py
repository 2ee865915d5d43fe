import numpy as np

from precordia.devices.loggers.drivers import NordicUart
from precordia.tests.support.bluetooth import watch_over_the_air
from precordia.tests.support.peripherals import UartLogger
from precordia.tests.support.wires import lines, pcm

COMMANDS = {"name": "ESP32", "start_command": "go", "stop_command": "halt"}


def test_a_real_record_gives_its_beats_through_losses_and_a_dropped_link():
    output = lines(125, lambda time_s, row: f"{int(time_s * 1000)},{row[0] * 1000:.0f}")
    logger = UartLogger(output=output, loses_at_s=[12], garbles_at_s=[18], drops_link_at_s=[25])
    settings = NordicUart(columns=["time_ms", "ecg"], rate=125, scale=0.001, **COMMANDS)
    watched = watch_over_the_air(settings, 40, logger)

    watched.assert_has_offline_beats(at_least=30)
    watched.assert_carries("ecg", 0)
    assert [round(start_s) for start_s, _ in watched.gaps("ecg")] == [12, 18, 25]
    assert watched.counters.lost_samples in range(8, 12)
    assert watched.statuses[-1].battery_ratio == 0.8
    assert (logger.left_running, logger.connection) == ([], None)


def test_sound_as_pcm_from_firmware_with_the_characteristics_swapped():
    sound = 0.5 * np.sin(2 * np.pi * 50 * np.arange(4000) / 1000)
    logger = UartLogger(output=pcm(sound, 1000), swapped=True)
    settings = NordicUart(columns="pcg", rate=1000, format="PCM16", **COMMANDS)
    heard = watch_over_the_air(settings, 4, logger).samples("pcg")
    assert len(heard) > 2000
    assert min(np.abs(heard - sound[n : n + len(heard)]).max() for n in range(20)) < 1e-4
