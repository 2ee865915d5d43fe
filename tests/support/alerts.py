"""Alert messages made by hand, and an outbox to put them in."""

import asyncio
from contextlib import asynccontextmanager

from precordia.monitor.messages import UNKNOWN_START, MessageFactory
from precordia.monitor.storage.events import EventStore
from precordia.monitor.storage.outbox import Outbox
from precordia.monitor.tasks import running


def alert(alert_id, state="cleared", kind="lead_off", priority="medium", patient="bed"):
    return MessageFactory(patient, UNKNOWN_START).message(
        f"alerts/{kind}",
        0.0,
        id=str(alert_id),
        kind=kind,
        category="technical",
        priority=priority,
        state=state,
        message="Text",
    )


@asynccontextmanager
async def open_outbox(folder, **options):
    outbox = Outbox(EventStore(folder), keep_days=90, **options)
    try:
        async with running(outbox.keep_saving()):
            yield outbox
    finally:
        await outbox.close()


async def drain(outbox):
    """Confirm everything in an outbox, as a broker would, and return the messages."""
    sent = []
    async with asyncio.timeout(60):
        while not outbox.is_idle:
            for delivery in await outbox.take():
                sent += [] if delivery.is_withdrawal else [delivery.message]
                outbox.confirm(delivery)
    return sent
