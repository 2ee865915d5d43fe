"""Signals, logging and the event loop for the commands that run until they are stopped."""

import asyncio
import ctypes
import faulthandler
import logging
import platform
import signal
import sys
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ...monitor.config import Config
    from ...monitor.runtime.monitor import Monitor

_M_ARENA_MAX = -8
_STOP_SIGNALS = [signal.SIGINT, signal.SIGTERM]
# Windows has no SIGHUP, and `nohup` asks for it to be ignored.
if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
    _STOP_SIGNALS.append(signal.SIGHUP)


def exit_on_signals() -> None:
    """Exit at once on a stop signal. This is for start-up, when there is nothing to clean up."""
    for number in _STOP_SIGNALS:
        signal.signal(number, lambda *_: sys.exit(0))


def log_to_stderr() -> None:
    """Log Precordia's messages from INFO up, and those of libraries from WARNING up."""
    logging.basicConfig(format="%(asctime)s %(levelname)-7s %(message)s", level=logging.WARNING)
    logging.getLogger("precordia").setLevel(logging.INFO)


def run_until_stopped(
    main: Callable[[asyncio.Event], Coroutine[Any, Any, None]], deadline_s: float = 20.0
) -> None:
    """Run `main`, and set the event that it is given on SIGINT, SIGTERM or SIGHUP.

    If the process is still alive `deadline_s` after the signal, it prints where each thread is
    stuck and exits with status 1.
    """

    async def with_signals() -> None:
        stop, loop = asyncio.Event(), asyncio.get_running_loop()

        def on_signal(*_: object) -> None:
            _ignore_signals()
            loop.call_soon_threadsafe(stop.set)
            # This watchdog needs neither the event loop nor the GIL, so nothing can hold it up.
            faulthandler.dump_traceback_later(deadline_s, exit=True, file=2)

        for number in _STOP_SIGNALS:
            signal.signal(number, on_signal)
        try:
            await main(stop)
        finally:
            _ignore_signals()

    # aiomqtt needs the selector loop, which is not the default on Windows.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(with_signals())


def _ignore_signals() -> None:
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)


def _share_one_heap() -> None:
    """Glibc gives each thread a heap of its own, which here costs 20 MB and gains nothing."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def serve(
    config: "Config",
    alongside: "Callable[[Monitor], Coroutine[Any, Any, None]]",
    config_path: Path | None = None,
) -> None:
    """Run the monitor and its HTTP server, and start the task `alongside` once they are up."""
    from ...monitor.runtime.monitor import monitoring
    from ...monitor.runtime.pool import tune_interpreter
    from ...monitor.tasks import running
    from ...monitor.web.server import listen, serving

    _share_one_heap()
    models = config.prepare()

    async def main(stop: asyncio.Event) -> None:
        with listen(config.http.address) as listener:
            async with (
                monitoring(config, models, config_path) as monitor,
                serving(monitor, listener),
                running(alongside(monitor)),
            ):
                tune_interpreter()
                await monitor.run_until(stop)

    run_until_stopped(main)
