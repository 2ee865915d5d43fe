"""The embedded broker. Where the standard says what is right, Mosquitto takes the same test."""

import asyncio
import random
import socket
import tracemalloc
from contextlib import asynccontextmanager, suppress

import aiomqtt
import pytest

from precordia.monitor.config.network import MqttSettings
from precordia.monitor.mqtt.broker import embedded_broker
from precordia.tests.support.services import Mosquitto, free_port


@pytest.fixture
async def embedded():
    address = MqttSettings(url=f"embedded://127.0.0.1:{free_port()}").address
    async with embedded_broker(address, None):
        yield address.port


@pytest.fixture(params=["mosquitto", "embedded"])
def port(request, tmp_path, embedded):
    if request.param == "embedded":
        yield embedded
    else:
        with Mosquitto(tmp_path) as process:
            yield process.port


def client(port, **options):
    no_delay = socket.IPPROTO_TCP, socket.TCP_NODELAY, 1
    return aiomqtt.Client("127.0.0.1", port, socket_options=[no_delay], **options)


async def received(subscriber):
    """Everything up to a marker that the subscriber sends itself, as (topic, payload, retain)."""
    await subscriber.subscribe("end", qos=1)
    await subscriber.publish("end", qos=1)
    messages = []
    async with asyncio.timeout(30):
        while (message := await anext(subscriber.messages)).topic.value != "end":
            messages.append((message.topic.value, message.payload, message.retain))
    await subscriber.unsubscribe("end")
    return messages


def packet(first_byte, *fields):
    body = b"".join(len(f).to_bytes(2) + f.encode() if isinstance(f, str) else f for f in fields)
    return bytes([first_byte, len(body)]) + body


def connect(client_id, flags=0x02, keep_alive_s=0, will=()):
    return packet(0x10, "MQTT", bytes([4, flags, 0, keep_alive_s]), client_id, *will)


@asynccontextmanager
async def raw(port, data):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    writer.write(data)
    try:
        yield reader, writer
    finally:
        writer.close()


async def test_a_client_gets_only_what_it_subscribed_to(port):
    async with client(port) as first:
        await first.subscribe("#")
        for topic, payload in (("a/b", "old"), ("a/b", "new"), ("a/c", "gone"), ("a/c", "")):
            await first.publish(topic, payload, qos=1, retain=True)
        async with client(port) as second:
            await second.subscribe("nothing/here")
            assert await received(second) == []
            await second.subscribe("a/+", qos=1)
            assert await received(second) == [("a/b", b"new", True)]
            for qos, topic in enumerate(("a/0", "a/1", "a/2")):
                await first.publish(topic, "live", qos=qos)
            await first.publish("a/b/c", "too deep", qos=1)
            assert await received(second) == [(f"a/{qos}", b"live", False) for qos in range(3)]
            await second.unsubscribe("a/+")
            await first.publish("a/b", "unheard", qos=1)
            assert await received(second) == []


async def test_a_persistent_session_gets_what_it_missed_or_did_not_acknowledge(port):
    subscribe = packet(0x82, b"\0\x01", "a", b"\x01")
    async with client(port) as publisher:
        async with raw(port, connect("nurse", flags=0) + subscribe) as (reader, _):
            await reader.readexactly(4 + 5)
            await publisher.publish("a", "unacknowledged", qos=1)
            await reader.readuntil(b"unacknowledged")
        await publisher.publish("a", "missed", qos=1)
        async with client(port, identifier="nurse", clean_session=False) as nurse:
            assert [each[1] for each in await received(nurse)] == [b"unacknowledged", b"missed"]
        await publisher.publish("a", "forgotten", qos=1)
        async with client(port, identifier="nurse") as nurse:
            assert await received(nurse) == []


async def test_a_client_that_falls_silent_is_disconnected_and_its_will_is_sent(embedded):
    async with client(embedded) as witness:
        await witness.subscribe("status")
        async with client(embedded, will=aiomqtt.Will("status", "left politely")):
            pass
        async with raw(embedded, connect("a", 0x06, 1, ("status", "offline"))) as (reader, _):
            assert await asyncio.wait_for(reader.read(), 30) == b"\x20\x02\0\0"
        assert (await anext(witness.messages)).payload == b"offline"


async def test_a_second_connection_takes_over_a_client_id(port):
    async with raw(port, connect("same")) as (reader, _):
        await reader.readexactly(4)
        async with client(port, identifier="same") as second:
            assert await asyncio.wait_for(reader.read(), 30) == b""
            assert await received(second) == []


@pytest.mark.parametrize("qos", [0, 1])
async def test_a_frozen_subscriber_costs_bounded_memory_and_delays_nobody(embedded, caplog, qos):
    subscribe = packet(0x82, b"\0\x01", "#", b"\x01")
    async with raw(embedded, connect("frozen") + subscribe), client(embedded) as healthy:
        await healthy.subscribe("a", qos=1)
        tracemalloc.start()
        try:
            for _ in range(400):  # These make 20 MB.
                await healthy.publish("a", bytes(50_000), qos=qos)
                await anext(healthy.messages)
            held_bytes = tracemalloc.get_traced_memory()[0]
        finally:
            tracemalloc.stop()
    assert held_bytes < 8e6 and "'frozen' does not keep up" in caplog.text


async def test_a_subscriber_that_thaws_gets_the_alert_but_no_backlog_of_measurements(embedded):
    subscribe = packet(0x82, b"\0\x01", "#", b"\x01")
    async with raw(embedded, connect("frozen") + subscribe) as (reader, _):
        await reader.readexactly(4 + 5)
        async with client(embedded) as monitor:
            for _ in range(300):
                await monitor.publish("vitals", bytes(10_000))
            await monitor.publish("alerts", "asystole", qos=1)
            await asyncio.sleep(5.1)
            await monitor.publish("vitals", "fresh")
            data = b""
            while b"fresh" not in data:
                data += await asyncio.wait_for(reader.read(1 << 20), 30)
    # What remains had already reached the subscriber's own buffers.
    assert b"asystole" in data and data.count(b"vitals") < 100


async def test_malformed_packets_close_only_their_own_connection(embedded, caplog):
    session = [
        connect("a", 0x06, 0, ("will", "gone")),
        packet(0x82, b"\0\x01", "x/+/#", b"\x01"),
        packet(0x35, "x/y", b"\0\x02", b"payload"),
        packet(0x62, b"\0\x02"),
        packet(0xA2, b"\0\x03", "x/+/#"),
    ]
    generator = random.Random(0)
    async with client(embedded) as healthy:
        for _ in range(400):
            data = bytearray(b"".join(session))
            for _ in range(generator.randint(1, 3)):
                data[generator.randrange(len(data))] = generator.randrange(256)
            async with raw(embedded, data) as (reader, writer):
                with suppress(OSError):
                    writer.write_eof()
                    await asyncio.wait_for(reader.read(), 30)
        assert await received(healthy) == []
    assert not caplog.records


async def test_a_client_of_mqtt_5_is_refused_and_the_log_says_so_once(embedded, caplog):
    for _ in range(2):
        with pytest.raises(aiomqtt.MqttError, match="protocol version"):
            async with client(embedded, protocol=aiomqtt.ProtocolVersion.V5):
                pass
    assert caplog.text.count("set the client's protocol to 3.1.1") == 1
