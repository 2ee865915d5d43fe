"""Helpers for running asyncio tasks and blocking calls."""

import asyncio
from collections.abc import AsyncIterator, Callable, Collection, Coroutine
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

Job = Coroutine[Any, Any, Any]


class SerialExecutor:
    """Runs blocking calls in order on one thread, so data that only they use needs no lock."""

    def __init__(self, name: str) -> None:
        self._pool = ThreadPoolExecutor(1, name)

    async def call(
        self,
        function: Callable[Arguments, Result],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Result:
        """Run a function on the thread, after all earlier calls, and return its result."""
        return await asyncio.wrap_future(self._pool.submit(function, *args, **kwargs))

    def submit(self, function: Callable[..., object], *args: object) -> None:
        """Run a function on the thread, after all earlier calls, without waiting for it."""
        self._pool.submit(function, *args)

    def close(self) -> None:
        """Let the thread end after the calls that are queued, without waiting for it."""
        self._pool.shutdown(wait=False)


@asynccontextmanager
async def running(*jobs: Job, grace_s: float = 10.0) -> AsyncIterator[list[asyncio.Task[Any]]]:
    """Run jobs as tasks for the length of a block, and cancel them when it ends.

    A task that is still running `grace_s` later is cancelled again. Jobs that use aiomqtt need a
    short grace, because `asyncio.wait_for` inside it can swallow a cancellation.
    """
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        yield tasks
    finally:
        while pending := [task for task in tasks if task.cancel()]:
            await asyncio.wait(pending, timeout=grace_s)
        for task in tasks:
            if not task.cancelled():
                # `wait_for_first` raises the first failure. Reading the others, which only follow
                # from it, keeps asyncio from logging them.
                task.exception()


async def wait_for_first(
    tasks: Collection[asyncio.Task[Any]], timeout_s: float | None = None
) -> bool:
    """Wait until one of the tasks ends, and return whether one did. Its exception is raised."""
    done, _ = await asyncio.wait(tasks, timeout=timeout_s, return_when=asyncio.FIRST_COMPLETED)
    for task in done:
        task.result()
    return bool(done)


async def wait_at_most(event: asyncio.Event, timeout_s: float | None) -> None:
    """Wait until an event is set or the time is up. None means no limit."""
    with suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            await event.wait()
