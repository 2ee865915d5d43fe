"""The driver and the outlets, against the real liblsl.

It searches by multicast and listens on every interface, so it runs in a network namespace.
"""

import subprocess
import sys
import time

import numpy as np
import pytest

from precordia.devices.lsl import Lsl
from precordia.stream import PrecordiaError
from precordia.tests.support.cluster import is_isolated, isolated, require_namespaces
from precordia.tests.support.needs import ROOT
from precordia.tests.support.records import record, reference_beats_s
from precordia.tests.support.services import MonitorProcess, Subscriber

PATIENTS = """
[analysis]
models = []
[lsl]
outlets = true
[[patients]]
id = "ecg"
devices = [{ driver = "lsl", name = "her 'amplifier'" }]
[[patients]]
id = "strap"
devices = [{ driver = "lsl", type = "RR" }]
[[patients]]
id = "absent"
devices = [{ driver = "lsl", name = "other" }]
"""


def test_a_stream_must_be_named_and_a_missing_library_gives_its_install_line(monkeypatch):
    with pytest.raises(PrecordiaError, match="`name`, `type` or `source_id`"):
        Lsl().check()
    monkeypatch.setitem(sys.modules, "pylsl", None)
    with pytest.raises(PrecordiaError, match=r"pip install 'precordia\[lsl\]'"):
        Lsl(type="ECG").check()


def test_an_ecg_goes_in_and_its_beats_and_alerts_come_out_on_the_same_clock(tmp_path, request):
    if not is_isolated():
        require_namespaces()
        again = [sys.executable, "-m", "pytest", request.node.nodeid, "--basetemp", tmp_path / "t"]
        run = subprocess.run(isolated(again), cwd=ROOT, capture_output=True, text=True, timeout=400)
        assert run.returncode == 0, run.stdout
        return
    import pylsl

    def inlet(name):
        (found,) = pylsl.resolve_byprop("name", name, timeout=60)
        opened = pylsl.StreamInlet(found)
        opened.open_stream(60)
        return opened

    info = pylsl.StreamInfo("Her 'amplifier'", "ExG", 2, 360, "float32", "a")
    info.set_channel_labels(["Fp1", "ECG"])
    info.set_channel_units("microvolts")
    amplifier = pylsl.StreamOutlet(info)
    strap = pylsl.StreamOutlet(pylsl.StreamInfo("Strap", "RR", 1, 0, "float32", "b"))
    ecg_uv = 1000 * record("mitdb/100", 0, 30).samples[0]
    with MonitorProcess(tmp_path, PATIENTS) as monitor, Subscriber(monitor.mqtt_port) as mqtt:
        beats, alerts = inlet("Precordia ecg beats"), inlet("Precordia ecg alerts")
        assert amplifier.wait_for_consumers(60)
        start_s, labels, stamps_s = pylsl.local_clock(), [], []
        for end in range(36, len(ecg_uv), 36):
            time.sleep(max(0, start_s + end / 360 - pylsl.local_clock()))
            amplifier.push_chunk(np.outer(ecg_uv[end - 36 : end], (0, 1)).tolist())
            if end % 288 == 0:
                strap.push_sample([800])
            new_labels, new_stamps_s = beats.pull_chunk()
            labels, stamps_s = labels + new_labels, stamps_s + new_stamps_s
            if len(labels) >= 6:
                break
        assert labels[:6] == [["N"]] * 6
        expected_s = reference_beats_s("mitdb/100")
        first = np.argmin(np.abs(expected_s - (stamps_s[0] - start_s)))
        np.testing.assert_allclose(
            np.diff(stamps_s[:6]), np.diff(expected_s[first:][:6]), atol=0.03
        )
        assert stamps_s[0] - start_s == pytest.approx(expected_s[first], abs=0.3)
        mqtt.wait_for("precordia/strap/beats", rr_s=0.8)
        assert "no LSL stream fits" in mqtt.wait_for("precordia/absent/alerts/no_data")["message"]
        alerts.flush()
        del amplifier
        while (marker := alerts.pull_sample(60)[0]) != ["no_data raised"]:
            assert marker
