import os
import subprocess
import sys
import tomllib

from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from precordia.devices import discovery
from precordia.devices.audio import SoundInput
from precordia.devices.ble.link import Advertisement, shared_adapter
from precordia.devices.registry import DeviceConfig
from precordia.tests.support import virtual_time
from precordia.tests.support.bluetooth import Air, Peripheral
from precordia.tests.support.peripherals import Movesense, PolarH10, Strap, UartLogger
from precordia.tests.support.sensing import watch
from precordia.tests.support.sound_cards import alsa_config
from precordia.tests.support.virtual_time import now_s

DEVICES = TypeAdapter(list[DeviceConfig])


def pasted(text):
    (patient,) = tomllib.loads(f'[[patients]]\nid = "bed-1"\n{text}')["patients"]
    return DEVICES.validate_python(patient["devices"])


def pasted_from(found):
    return pasted("\n".join(each.toml() for each in found))


def test_the_lines_for_each_bluetooth_sensor_connect_to_it():
    async def session():
        async with Air([PolarH10(), Movesense(), Strap(), UartLogger(), Peripheral(name="TV")]):
            devices = {
                d.driver: d
                for d in pasted_from(discovery.describe_sensors(await shared_adapter().scan()))
            }
            assert set(devices) == {"polar", "movesense", "heart_rate", "nordic_uart"}
            for driver, channel in {"polar": "ecg", "movesense": "ecg", "heart_rate": "rr"}.items():
                assert (await watch(devices[driver], now_s() + 3)).frames(channel)

    virtual_time.run(session())


@given(st.text())
def test_no_name_escapes_its_string_or_reaches_the_terminal_raw(suffix):
    name = f'Polar H10 "\n\x1b\x7f\u202e\\{suffix}.'
    (found,) = discovery.describe_sensors([Advertisement(None, name, "AA:BB", (), -50)])
    assert all(line.isprintable() for line in found.toml().split("\n"))
    assert [device.name for device in pasted(found.toml())] == [name]


def test_namesakes_are_told_apart_by_address():
    adverts = [Advertisement(None, "Movesense", address, (), -50) for address in ("AA", "BB")]
    assert [device.address for device in pasted_from(discovery.describe_sensors(adverts))] == [
        "AA",
        "BB",
    ]


def test_serial_ports_are_listed_but_for_those_without_hardware(monkeypatch):
    ports = [ListPortInfo(name) for name in ("/dev/ttyS0", "/dev/ttyACM0", "/dev/rfcomm0")]
    ports[1].hwid = "USB VID:PID=2341:0043"
    monkeypatch.setattr(list_ports, "comports", lambda: ports)
    listed = [(device.driver, device.port) for device in pasted_from(discovery.serial_ports())]
    assert listed == [("shimmer", "/dev/rfcomm0"), ("serial", "/dev/ttyACM0")]


def test_a_sound_cards_number_is_left_out_unless_it_is_needed(monkeypatch):
    names = ["Scope: Audio (hw:1,0)", "Mic: Audio (hw:2,0)", "Mic: Audio (hw:3,0)"]
    inputs = [SoundInput(0, name, 48000, 1) for name in names]
    monkeypatch.setattr(discovery, "sound_inputs", lambda: inputs)
    assert [each.name for each in pasted_from(discovery.audio_inputs())] == [
        "Scope: Audio",
        *names[1:],
    ]


def test_scan_without_bluetooth_says_what_to_do_and_lists_the_rest(tmp_path):
    environment = os.environ | {
        "ALSA_CONFIG_PATH": str(alsa_config(tmp_path, {"stethoscope": os.devnull})),
        "DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={tmp_path / 'no_bus'}",
    }
    command = [sys.executable, "-m", "precordia", "scan", "--seconds", "1"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert "install BlueZ" in done.stdout
    assert "stethoscope" in [getattr(device, "name", None) for device in pasted(done.stdout)]
    assert "Traceback" not in done.stderr
