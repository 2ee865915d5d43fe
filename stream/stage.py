"""The protocol that every stage of the analysis implements."""

from typing import Protocol, TypeVar

Input = TypeVar("Input", contravariant=True)
Output = TypeVar("Output", covariant=True)


class Stage(Protocol[Input, Output]):
    """One step of a streaming analysis.

    A stage takes its settings in its constructor and keeps its own state. It reads no clock and
    does no I/O, so the same items in the same order always give the same results.
    """

    def push(self, item: Input, /) -> Output:
        """Take the next item of the stream, and return what is known because of it."""
        ...
