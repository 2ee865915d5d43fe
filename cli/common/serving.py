"""What `run` and `demo` share: a process that lives until it is told to stop."""

import asyncio
import gc
import logging
import signal
import sys
from collections.abc import Callable, Coroutine
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ...monitor.config import Config
    from ...monitor.runtime.monitor import Monitor

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
# More than a ward's round allocates, so that its frames and messages are gone before a collection.
_YOUNG_OBJECTS = 10_000


def exit_on_signals() -> None:
    """While the program loads there is nothing to put away."""
    for number in _STOP_SIGNALS:
        signal.signal(number, lambda *_: sys.exit(0))


def log_to_stderr() -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)-7s %(message)s", level=logging.WARNING)
    logging.getLogger("precordia").setLevel(logging.INFO)


def run_until_stopped(main: Callable[[asyncio.Event], Coroutine[Any, Any, None]]) -> None:
    """Run `main`, and set the event that it is given on SIGINT or SIGTERM."""

    async def with_signals() -> None:
        stop, loop = asyncio.Event(), asyncio.get_running_loop()
        for number in _STOP_SIGNALS:
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
        try:
            await main(stop)
        finally:
            for number in _STOP_SIGNALS:
                signal.signal(number, signal.SIG_IGN)

    # aiomqtt needs the selector loop, which is not the default on Windows.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(with_signals())


def serve(config: "Config", beside: "Callable[[Monitor], Coroutine[Any, Any, None]]") -> None:
    """Run the monitor and its HTTP server, and `beside` once they are up."""
    from ...monitor.runtime.monitor import monitoring
    from ...monitor.tasks import running
    from ...monitor.web.server import listen, serving

    models = config.prepare()

    async def main(stop: asyncio.Event) -> None:
        with listen(config.http.address) as listener:
            async with (
                monitoring(config, models) as monitor,
                serving(monitor, listener),
                running(beside(monitor)),
            ):
                gc.freeze()  # or each full collection would walk every library's objects
                gc.set_threshold(_YOUNG_OBJECTS)
                await monitor.run_until(stop)

    run_until_stopped(main)
