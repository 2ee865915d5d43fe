import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from precordia.devices import Simulator
from precordia.devices.gateway import packets
from precordia.devices.gateway.driver import Receiver
from precordia.devices.gateway.packets import PacketHeader, pack, pack_events, unpack
from precordia.devices.gateway.sender import Sender
from precordia.recordings.event_codec import MalformedData
from precordia.stream.events import DeviceStatus, Frame, Silence
from precordia.tests.support import virtual_time
from precordia.tests.support.sensing import assert_frames_name_their_device, watch

EVENTS = [
    Frame(("ecg", "gyro_z"), 130.0, 1.5, np.array([[1, np.nan], [-2, 0.25]]), "polar"),
    DeviceStatus(2.0, "polar", False, "außer Reichweite", 0.5, True),
    Silence(3.0),
]
PACKET = pack(PacketHeader(run=7, number=1, oldest=0, sent_s=4.0), pack_events(EVENTS))
FORMAT_1 = """
50434401070000000000000001000000000000000000000000000000000000000000104046000000000000f83f000000
000040604002000000020000060500706f6c61720000803f0000c07f000000c00000803e440000000000000040000100
0000000000e03f0500706f6c617211006175c39f65722052656963687765697465530000000000000840b44af239
"""


def resealed(content):
    return content + zlib.crc32(content).to_bytes(4, "little")


def second(number):
    return Frame(("ecg",), 250, number, np.full(250, number))


def test_format_1_stays_readable():
    header, (frame, *others) = unpack(bytes.fromhex(FORMAT_1))
    assert header == (7, 1, 0, 4.0)
    assert (frame.channels, frame.rate_hz, frame.start_s) == (("ecg", "gyro_z"), 130, 1.5)
    np.testing.assert_array_equal(frame.samples, EVENTS[0].samples)
    assert others == EVENTS[1:]
    assert bytes.fromhex(FORMAT_1) == PACKET


@pytest.mark.parametrize(
    ("packet", "complaint"),
    [
        (b"", "not a gateway's"),
        (PACKET[:-1], "checksum"),
        (resealed(PACKET[:60]), "cut short"),
        (PACKET[:3] + b"\2" + PACKET[4:], "upgrade"),
        (PACKET + bytes(packets.MAX_PACKET_BYTES), "over"),
        (pack(PacketHeader(1, 0, 0, 0), pack_events([Frame(("pcg",), 1e9, 0, [1])])), "rate"),
        (
            pack(PacketHeader(1, 0, 0, 0), pack_events([Frame(("rr",), 0, 0, [np.inf])])),
            "intervals",
        ),
        (pack(PacketHeader(1, 0, 0, 0), pack_events([Silence(np.nan)])), "time"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_packet_is_refused_with_the_reason(packet, complaint):
    with pytest.raises(MalformedData, match=complaint):
        unpack(packet)


def test_an_impossible_sample_arrives_as_a_gap():
    sent = Frame(("ecg",), 250, 0, np.array([1, np.inf, -3e38]))
    _, (frame,) = unpack(pack(PacketHeader(1, 0, 0, 0), pack_events([sent])))
    np.testing.assert_array_equal(frame.samples, [[1, np.nan, np.nan]])


@given(st.integers(4, len(PACKET) - 5), st.binary(min_size=1, max_size=8))
def test_any_change_behind_a_right_checksum_is_refused_or_makes_sense(position, change):
    content = PACKET[:position] + change + PACKET[position + len(change) : -4]
    try:
        _, events = unpack(resealed(content))
    except MalformedData:
        return
    assert all(np.isfinite(e.end_s if isinstance(e, Frame) else e.time_s) for e in events)


def transfer(duration_s, copies, adding_until_s):
    """`copies(time_s)` says how often the broker delivers a packet or a receipt."""
    sender, receiver, taken = Sender(), Receiver(), []
    for now_s in np.arange(0, duration_s, 0.25).tolist():
        if now_s % 1 == 0 and now_s < adding_until_s:
            sender.add([second(int(now_s))], now_s)
        for packet in sender.due(now_s):
            for _ in range(copies(now_s)):
                taken += receiver.take(packet, now_s)
        if receiver.receipt and copies(now_s):
            sender.confirm(packets.unpack_receipt(packets.pack_receipt(receiver.receipt)), now_s)
    assert all(frame.samples[0, 0] == frame.start_s for frame in taken)
    return [frame.start_s for frame in taken], sender, receiver


@given(st.lists(st.integers(0, 3), max_size=200))
def test_losses_and_duplicates_on_the_way_change_nothing(fates):
    fate = iter(fates)
    starts_s, sender, _ = transfer(300, lambda _: next(fate, 1), adding_until_s=30)
    assert starts_s == list(range(30))
    assert len(sender) == 0


def test_an_outage_of_ten_minutes_loses_nothing():
    starts_s, _, _ = transfer(660, lambda now_s: not 10 < now_s < 630, adding_until_s=650)
    assert starts_s == list(range(650))


def test_a_longer_outage_leaves_one_counted_gap():
    starts_s, sender, receiver = transfer(1100, lambda now_s: not 10 < now_s < 1010, 1050)
    (gap_s,) = (step for step in np.diff(starts_s) if step != 1)
    assert gap_s - 1 == receiver.lost_packets == sender.dropped == pytest.approx(100, abs=3)


def test_a_restarted_gateway_carries_on_at_the_present_time():
    receiver, first, again = Receiver(), Sender(), Sender()
    for sender in (first, again):
        sender.add([second(0)], 1.0)
    assert receiver.take(first.due(1.0)[0], now_s=51)[0].start_s == 0
    assert receiver.lead_s == -50
    packet = again.due(1.0)[0]
    assert receiver.take(packet, now_s=52) == []  # the first may still be alive
    assert receiver.take(packet, now_s=81)[0].start_s == 30


def test_frames_still_name_their_device_after_a_gateway():
    sender, receiver = Sender(), Receiver()
    for name in ("chest", "stéthoscope 2"):
        sender.add(virtual_time.run(watch(Simulator(), 2, name)).events, 2.0)
    events = [event for packet in sender.due(2.0) for event in receiver.take(packet, 2.0)]
    assert {e.clock for e in events if isinstance(e, Frame)} == {"chest", "stéthoscope 2"}
    assert_frames_name_their_device(events)
