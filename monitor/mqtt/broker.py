"""The embedded broker, for one machine with nothing else installed."""

import asyncio
import hmac
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass

from amqtt.broker import Broker
from amqtt.errors import BrokerError
from amqtt.plugins.base import BaseAuthPlugin
from amqtt.session import Session

from ...stream.errors import PrecordiaError
from ..config.network import Address, Login

_SESSION_EXPIRY_S = 600  # the broker queues without limit for a client that may come back
_LAST_DELIVERIES_S = 0.2


class LoginPlugin(BaseAuthPlugin):
    """Admits everyone when there is no password, and otherwise only the configured user."""

    @dataclass
    class Config(BaseAuthPlugin.Config):
        username: str = ""
        password: str = ""

    async def authenticate(self, *, session: Session) -> bool:
        username, password = (self._get_config_option(key) for key in ("username", "password"))
        given, wanted = f"{session.username}\0{session.password}", f"{username}\0{password}"
        return not password or hmac.compare_digest(given.encode(), wanted.encode())


@asynccontextmanager
async def embedded_broker(address: Address, login: Login | None) -> AsyncIterator[None]:
    for library in ("amqtt", "transitions"):  # they log a traceback for each client that hangs up
        logging.getLogger(library).setLevel(logging.CRITICAL + 1)
    allowed = login and {"username": login.username, "password": login.password.get_secret_value()}
    broker = Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": str(address)}},
            "plugins": {f"{__name__}.{LoginPlugin.__name__}": allowed or {}},
            "session_expiry_interval": _SESSION_EXPIRY_S,
        }
    )
    try:
        await broker.start()
    except BrokerError as error:
        raise PrecordiaError(
            f"mqtt.url: {address.cannot_listen(error.__cause__ or error)}; choose another port, "
            f"or use a broker that runs there with mqtt://{address}"
        ) from None
    try:
        yield
    finally:
        await asyncio.sleep(_LAST_DELIVERIES_S)
        with suppress(TimeoutError):
            async with asyncio.timeout(3):
                await broker.shutdown()
