"""Packets from devices and their makers, with the values that they decode to."""

import json

import numpy as np
import pytest

from precordia.devices.ble import gsp, heart_rate, pmd
from precordia.devices.shimmer import commands as shimmer
from precordia.devices.shimmer import packets as shimmer_packets
from precordia.devices.shimmer.units import calibration, millivolts_per_count
from precordia.devices.timing.packets import TickCounter
from precordia.tests.support.needs import shared


def pmd_features(data, context):
    return {"types": pmd.offered_types(data)}


def pmd_response(data, context):
    fields = pmd.answer(data)._asdict()
    return fields | {"settings": pmd.settings(fields.pop("body"))}


def pmd_data(data, context):
    frame = pmd.data_frame(data)
    per_unit = {pmd.ECG: 1e3, pmd.ACC: 1e3 / 9.80665, pmd.GYRO: 1}[frame.type]
    return {
        "type": frame.type,
        "timestamp_ns": frame.timestamp_ns,
        "frame_type": frame.layout & 0x7F,
        "compressed": frame.layout >= 0x80,
        "count": len(frame.counts),
        "samples": frame.counts.squeeze(),
        "first_scaled": frame.in_units(context.get("factor", 1))[:, 0] * per_unit,
    }


def gsp_notifications(data, context):
    subscription = gsp.Subscription(context["path"])
    block = subscription.push(data)
    if second := context.get("second_notification_hex"):
        assert block is None
        block = subscription.push(bytes.fromhex(second))
    return {
        "timestamp_ms": block.timestamp_ms,
        "count": block.samples.shape[1],
        "samples_uV": block.samples[0] * 1000,
        "acc_ms2": block.samples[:3].T,
        "gyro_dps": block.samples[3:6].T,
        "magn_uT": block.samples[6:].T,
    }


def gsp_payload(data, context):
    return gsp_notifications(b"\x02\x01" + data, context)


def shimmer_response(data, context):
    data = data.removeprefix(shimmer.ACK)
    if data.startswith(shimmer.INQUIRY.mark):
        inquiry = shimmer.inquiry(data[1:])
        return inquiry._asdict() | {
            "rate_hz": inquiry.rate_hz,
            "config": inquiry.configuration.hex(),
        }
    if data.startswith(shimmer.FIRMWARE.mark):
        kind, (major, minor, patch) = shimmer.firmware(data[1:])
        return {"firmware_id": kind, "major": major, "minor": minor, "patch": patch}
    if data.startswith(shimmer.STATUS.mark):
        return {"logging": bool(data[2] & shimmer.LOGGING_BIT)}
    count = int.from_bytes(data.removeprefix(shimmer.BATTERY.mark)[:2], "little")
    return {"raw": count, "volts": shimmer.battery_volts(count)}


def shimmer_data(data, context):
    layout = shimmer_packets.PacketLayout(context["channel_ids"])
    packets = np.frombuffer(data, np.uint8).reshape(1, layout.size)
    raw = dict(zip(context["channel_ids"], layout.counts(packets), strict=True))
    decoded = {"ticks": int(shimmer_packets.ticks(packets)[0]), "raw": np.ravel([*raw.values()])}
    if gains := context.get("gains"):
        if registers := context.get("chip0_registers_hex"):
            assert shimmer.gains(bytes.fromhex(registers)) == tuple(gains)
        inputs = zip((0x1E, 0x1F, 0x21, 0x22), gains, strict=False)
        decoded["mV"] = [raw[id][0] * millivolts_per_count(gain) for id, gain in inputs]
    if next_ticks := context.get("next_ticks"):
        counter = TickCounter(1, shimmer_packets.STAMP_BITS)
        assert counter.seconds(decoded["ticks"]) + context["divider"] == counter.seconds(next_ticks)
    sensors = {
        "ln": ("ln_acc_ms2", 0, 1),
        "wr": ("wr_acc_ms2", 4, 1),
        "gyro": ("gyro_dps", 10, 100),
    }
    for sensor, block in context.get("calibration_hex", {}).items():
        key, first, per_unit = sensors[sensor]
        counts = np.array([raw[first + axis] for axis in range(3)])
        offset, matrix = calibration(bytes.fromhex(block), per_unit)
        decoded[key] = (matrix @ (counts - offset))[:, 0]
        decoded["battery_mV"] = 1000 * shimmer.battery_volts(raw[3][0])
    return decoded


def shimmer_crc(data, context):
    return {"crc_wire_hex": shimmer_packets.crc(data).hex()}


def heart_rate_measurement(data, context):
    bpm, contact, energy_kj, intervals_s = heart_rate.measurement(data)
    rr_s = np.array(intervals_s)
    return {"bpm": bpm, "contact": contact, "energy_kJ": energy_kj} | {
        "rr_raw": rr_s * 1024,
        "rr_ms": rr_s * 1000,
    }


DECODERS = {"heart_rate": heart_rate_measurement} | {
    decode.__name__: decode
    for decode in (
        *(pmd_features, pmd_response, pmd_data),
        *(gsp_payload, gsp_notifications),
        *(shimmer_response, shimmer_data, shimmer_crc),
    )
}
# How a frame was packed, and another library's constant: neither is a value of the packet.
REMARKS = {"blocks_bits_count", "volts_with_1_988"}
# The driver reads none of these bits of a Shimmer's status.
REMARKS |= {"docked", "sensing", "clock_set", "streaming", "sd_present", "sd_error", "red_led"}


@pytest.fixture(scope="module")
def vectors():
    """Leave out the Movesense resources that the driver never asks for."""
    listed = json.loads(shared("devices/vectors.json").read_text(encoding="utf-8"))["vectors"]
    return [
        v
        for v in listed
        if v["kind"] != "gsp_get_body" and v.get("context", {}).get("path") != "/Meas/HR"
    ]


def test_every_kind_of_vector_has_a_decoder(vectors):
    assert {vector["kind"] for vector in vectors} == set(DECODERS)


@pytest.mark.parametrize("kind", DECODERS)
def test_vectors_decode_to_their_values(vectors, kind):
    for vector in (each for each in vectors if each["kind"] == kind):
        decoded = DECODERS[kind](bytes.fromhex(vector["hex"]), vector.get("context", {}))
        for key in vector["expected"].keys() - REMARKS:
            expected, where = vector["expected"][key], f"{vector['id']}: {key}"
            if isinstance(expected, list | float):
                np.testing.assert_allclose(decoded[key], expected, rtol=1e-6, err_msg=where)
            else:
                assert decoded[key] == expected, where
