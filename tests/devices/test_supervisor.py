import asyncio
from collections.abc import Callable
from contextlib import aclosing

import numpy as np
import pytest

from precordia.devices.driver import Driver, run_cleanup
from precordia.devices.supervisor import Supervisor
from precordia.devices.timing.packets import Packet
from precordia.stream.errors import PrecordiaError
from precordia.tests.support import virtual_time
from precordia.tests.support.sensing import Watched, watch
from precordia.tests.support.virtual_time import now_s


class Scripted(Driver):
    driver: str = "scripted"
    script: Callable

    async def run(self, sink):
        await self.script(sink)


async def stream(sink, duration_s):
    for tenth in range(round(10 * duration_s)):
        await asyncio.sleep(0.1)
        sink.add_packet(Packet(("ecg",), 250, np.zeros((1, 25), np.float32), tenth / 10))


def test_attempts_back_off_until_one_holds():
    started_s = []

    async def script(sink):
        started_s.append(now_s())
        await stream(sink, 30 if len(started_s) == 8 else 0)
        raise PrecordiaError("switch it on")

    watched = virtual_time.run(watch(Scripted(script=script), 76.2))
    assert np.diff(started_s) == pytest.approx([0.5, 1, 2, 4, 8, 15, 15, 30.5])
    assert [(s.connected, s.detail) for s in watched.statuses] == [
        (False, "switch it on"),
        (True, ""),
        (False, "switch it on"),
    ]


def test_a_bug_in_a_driver_is_a_status_and_is_logged_once(caplog):
    async def script(sink):
        raise KeyError("oops")

    assert virtual_time.run(watch(Scripted(script=script), 60)).details == [
        "the driver failed: KeyError('oops')"
    ]
    assert len([record for record in caplog.records if record.exc_info]) == 1


def test_a_stall_ends_the_connection_and_leaves_a_gap():
    async def script(sink):
        await stream(sink, 10)
        await asyncio.Event().wait()

    watched = virtual_time.run(watch(Scripted(script=script), 20))
    assert watched.gaps("ecg") == [pytest.approx((10, 16), abs=0.7)]
    assert watched.details == ["no ecg data for 5 s, although the link is up"]
    assert (watched.counters.reconnections, watched.counters.lost_samples) == (1, 0)


@pytest.mark.parametrize("stopped_at_s", [1, 2.5])
def test_shutting_down_is_finished_even_if_the_monitor_stops_during_it(stopped_at_s):
    done_s = []

    async def say_goodbye():
        await asyncio.sleep(1)
        done_s.append(now_s())

    async def script(sink):
        try:
            await stream(sink, 2)
            raise PrecordiaError("lost")
        finally:
            await run_cleanup(say_goodbye())

    async def session():
        await watch(Scripted(script=script), stopped_at_s)
        assert len(done_s) == 1
        assert asyncio.all_tasks() == {asyncio.current_task()}

    virtual_time.run(session())


def test_a_consumer_that_hangs_costs_counted_samples_and_no_memory():
    async def session():
        supervisor = Supervisor(Scripted(script=lambda sink: stream(sink, 200)), "sensor", now_s)
        async with aclosing(supervisor.events()) as events:
            await anext(events)
            await asyncio.sleep(150)
            return Watched([event async for event in events], supervisor.counters)

    watched = virtual_time.run(session())
    ((start_s, end_s),) = watched.gaps("ecg")
    assert start_s < 60
    assert watched.counters.lost_samples == round((end_s - start_s) * 250)
