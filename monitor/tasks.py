"""Lifetimes of tasks and threads."""

import asyncio
from collections.abc import AsyncIterator, Callable, Collection, Coroutine
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

Job = Coroutine[Any, Any, Any]


class Worker:
    """One thread that runs calls in the order given, so what it alone touches needs no lock."""

    def __init__(self, name: str) -> None:
        self._pool = ThreadPoolExecutor(1, name)

    async def call(
        self,
        function: Callable[Arguments, Result],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Result:
        return await asyncio.wrap_future(self._pool.submit(function, *args, **kwargs))

    def close(self) -> None:
        self._pool.shutdown(wait=False)


@asynccontextmanager
async def running(*jobs: Job, insist: bool = False) -> AsyncIterator[list[asyncio.Task[Any]]]:
    """Run jobs beside a block, and cancel them when it ends.

    `insist` repeats the cancellation, for libraries whose `wait_for` can swallow it.
    """
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        yield tasks
    finally:
        while pending := [task for task in tasks if task.cancel()]:
            await asyncio.wait(pending, timeout=0.5 if insist else 10)
        for task in tasks:
            if not task.cancelled():
                task.exception()  # one is raised by `first_to_end`; the rest only followed from it


async def first_to_end(tasks: Collection[asyncio.Task[Any]]) -> None:
    """Wait until a task ends, and raise what it raised."""
    done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    for task in done:
        task.result()


async def wait_at_most(event: asyncio.Event, timeout_s: float) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            await event.wait()
