"""What a driver is."""

from abc import abstractmethod

from .feed import Feed
from .settings import Settings


class Driver(Settings):
    """One `[[patients.devices]]` table, which also knows how to read its device.

    A subclass names itself in a field `driver: Literal[...]` and is listed in `registry`.
    """

    def check(self) -> None:
        """Raise `PrecordiaError` for what is wrong before starting, and load slow libraries.

        A sensor that is merely absent is no error: it may be put on later.
        """

    @abstractmethod
    async def run(self, feed: Feed) -> None:
        """Serve one connection. Raising asks for another; returning ends the device's stream."""
