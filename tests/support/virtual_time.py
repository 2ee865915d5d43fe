"""An event loop that skips its waits, so that minutes of device time pass in a moment."""

import asyncio
import selectors


class _SkippingSelector(selectors.PollSelector):
    def __init__(self):
        super().__init__()
        self.now_s = 0.0
        self.jobs_in_threads = 0

    def select(self, timeout=None):
        if ready := super().select(0):
            return ready
        if timeout is None or (timeout and self.jobs_in_threads):
            return super().select(None)
        self.now_s += timeout
        return []


class _VirtualLoop(asyncio.SelectorEventLoop):
    """Time stands still while there is work to do, in a thread or on a file descriptor."""

    def __init__(self):
        self._clock = _SkippingSelector()
        super().__init__(self._clock)

    def time(self):
        return self._clock.now_s

    def run_in_executor(self, executor, func, *args):
        def finished(_):
            self._clock.jobs_in_threads -= 1

        self._clock.jobs_in_threads += 1
        job = super().run_in_executor(executor, func, *args)
        job.add_done_callback(finished)
        return job


def run(coroutine):
    """Run a coroutine in virtual time.

    An error in a callback or a stray task fails the test too.
    """
    failures = []
    with asyncio.Runner(loop_factory=_VirtualLoop) as runner:
        runner.get_loop().set_exception_handler(lambda _, context: failures.append(context))
        result = runner.run(coroutine)
    assert not failures, failures
    return result


def now_s():
    return asyncio.get_running_loop().time()


async def sleep_until(time_s):
    await asyncio.sleep(time_s - now_s())
