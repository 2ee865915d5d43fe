"""Every parser survives garbage, and none cares how its bytes were cut."""

from contextlib import suppress
from functools import partial
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from precordia.devices.binary import CorruptPacket
from precordia.devices.ble import gsp, heart_rate, pmd
from precordia.devices.loggers.parsers import MAX_LINE_BYTES, LineParser, PcmParser
from precordia.devices.shimmer import commands as shimmer
from precordia.devices.shimmer.packets import PacketFinder, PacketLayout, crc, ticks

CUTS = st.lists(st.integers(0, 3000), max_size=30)
GARBAGE = st.binary(max_size=120)


def parsed(parser, data, cuts=()):
    edges = pairwise([0, *sorted(cuts), None])
    return np.concatenate([parser.push(data[first:end]) for first, end in edges])


def assert_cuts_change_nothing(make_parser, data, cuts):
    whole, in_pieces = make_parser(), make_parser()
    rows = parsed(whole, data)
    np.testing.assert_array_equal(parsed(in_pieces, data, cuts), rows)
    assert in_pieces.corrupt == whole.corrupt
    return rows


@pytest.mark.parametrize(
    "decode",
    [
        *(pmd.offered_types, pmd.answer, pmd.settings, pmd.stopped_types, pmd.data_frame),
        gsp.status,
        *(heart_rate.measurement, shimmer.inquiry, shimmer.firmware, shimmer.gains),
    ],
)
@given(data=GARBAGE)
def test_garbage_is_at_worst_a_corrupt_packet(decode, data):
    with suppress(CorruptPacket):
        assert decode(data) is not None


@given(st.sampled_from([0, 2, 5]), st.sampled_from([0, 1, 2, 0x80, 0x81]), GARBAGE, st.floats())
def test_a_polar_frame_with_any_payload_is_corrupt_or_finite(kind, layout, payload, factor):
    with suppress(CorruptPacket):
        samples = pmd.data_frame(bytes([kind, *bytes(8), layout]) + payload).in_units(factor)
        assert samples.size
        assert np.isfinite(samples).all()


def test_a_polar_frame_cannot_unpack_to_millions_of_samples():
    """Found by fuzzing: deltas of no width take no room."""
    header, steady = bytes([pmd.ACC, *bytes(8), 0x80, *bytes(6)]), b"\0\x80"
    assert len(pmd.data_frame(header + steady).counts) == 129
    with pytest.raises(CorruptPacket, match="longer"):
        pmd.data_frame(header + steady * 30_000)


@given(st.lists(st.tuples(st.sampled_from([b"\x02\x01", b"\x03\x01"]), GARBAGE)))
def test_movesense_parts_join_again_after_garbage(notifications):
    subscription = gsp.Subscription("/Meas/IMU6/208")
    for header, payload in notifications:
        with suppress(CorruptPacket):
            subscription.push(header + payload)
    payload = bytes(4) + np.arange(48, dtype="<f4").tobytes()
    assert subscription.push(b"\x02\x01" + payload[:156]) is None
    block = subscription.push(b"\x03\x01" + payload[156:])
    assert block.samples[:, 1].tolist() == [3, 4, 5, 27, 28, 29]


@given(st.lists(st.one_of(GARBAGE, st.just(b"1,2\r\n"), st.just(b"7" * 600)), max_size=12), CUTS)
def test_lines_are_found_again_after_garbage(parts, cuts):
    data = b"".join(parts) + b"\n3,4\n5,6\n"
    rows = assert_cuts_change_nothing(lambda: LineParser(2), data, cuts)
    assert rows[-2:].tolist() == [[3, 4], [5, 6]]


@pytest.mark.parametrize(
    "line", [b"1.5,-2", b" 1.5\t-2 ", b"1.5 -2", b"1,5;-2", b"+1.5; -2;", b"15e-1, -2,"]
)
@pytest.mark.parametrize("end", [b"\n", b"\r\n", b"\r"])
def test_lines_are_read_however_they_are_separated(line, end):
    assert LineParser(2).push(b"23" + end + line + end).tolist() == [[1.5, -2]]


@pytest.mark.parametrize(
    "line",
    [b"1", b"1,2,3", b"1,,", b"!", b"nan,1", b"1,ovf", b"1,1e999", b"1,2" + b" " * MAX_LINE_BYTES],
)
def test_a_damaged_line_keeps_its_place_as_a_gap(line):
    parser = LineParser(2)
    assert np.isnan(parser.push(b"\n" + line + b"\n")).tolist() == [[True, True]]
    assert parser.corrupt == 1


def test_headers_and_remarks_are_no_samples():
    parser = LineParser(2)
    assert parser.push(b"\necg,pcg\n# 250 Hz\n\nBattery 80\n1,2\n").tolist() == [[1, 2]]
    assert parser.corrupt == 0


@given(GARBAGE, st.sampled_from([3, 300, 30000]), CUTS)
def test_pcm_is_found_again_after_garbage(garbage, loudness, cuts):
    sound = np.round(loudness * np.sin(np.arange(1000) / 9)).astype("<i2")
    rows = assert_cuts_change_nothing(PcmParser, sound.tobytes() + garbage + sound.tobytes(), cuts)
    assert rows[-300:, 0].astype("<i2").tobytes() in sound.tobytes()


def shimmer_packets(numbers, with_crc):
    """ExG packets whose values are full of the bytes that open messages."""
    packets = (
        b"\0" + ((2**24 - 500 + 64 * n) % 2**24).to_bytes(3, "little") + b"\x80\xff\x8a\x71\0\0\xff"
        for n in numbers
    )
    return b"".join(packet + crc(packet) * with_crc for packet in packets)


@given(GARBAGE, GARBAGE, st.integers(0, 10), st.booleans(), CUTS)
def test_shimmer_packets_are_found_again_after_garbage(before, between, bitten, with_crc, cuts):
    first, second = shimmer_packets(range(20), with_crc), shimmer_packets(range(20, 40), with_crc)
    data = before + first + between + second[bitten:]
    make_finder = partial(PacketFinder, PacketLayout([0x1D, 0x1E, 0x1F]), 64, with_crc)
    packets = assert_cuts_change_nothing(make_finder, data, [cut // 4 for cut in cuts])
    numbers = ((ticks(packets) + 500) % 2**24 // 64).tolist()
    assert {*range(18), *range(21, 39)} <= set(numbers)
    assert packets.tobytes() == shimmer_packets(numbers, with_crc)


@pytest.mark.parametrize("message", [b"\xff", b"\x8a\x71\x00", b"\xff\x8a\x71\xff"])
@pytest.mark.parametrize("with_crc", [False, True])
def test_a_message_between_shimmer_packets_costs_nothing(message, with_crc):
    finder = PacketFinder(PacketLayout([0x1D, 0x1E, 0x1F]), 64, with_crc)
    first, second = shimmer_packets(range(5), with_crc), shimmer_packets(range(5, 10), with_crc)
    data = first + message + crc(message) * with_crc + second
    assert len(parsed(finder, data, range(len(data)))) == 9
    assert finder.corrupt == 0
