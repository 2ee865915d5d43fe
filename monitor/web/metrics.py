"""The monitor's state as Prometheus metrics, read afresh at each scrape."""

import asyncio
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import NamedTuple

from prometheus_client import Metric, ProcessCollector, generate_latest

from ... import __version__
from ..runtime.monitor import Monitor
from .families import counter, gauge
from .patient_metrics import patient_metrics


class _OneFamily(NamedTuple):
    """A collector of a single metric family, which `generate_latest` can format."""

    family: Metric

    def collect(self) -> Iterable[Metric]:
        return [self.family]


class Metrics:
    """Collects the metrics of the patients, the monitor and its process."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._process = ProcessCollector(namespace="precordia", registry=None)

    async def exposition(self, may_see: Callable[[str], bool] = lambda _: True) -> bytes:
        """The text for a scrape by someone who `may_see` some patient ids.

        It yields after each family, so as not to delay alerts.
        """
        ward, parts = self._monitor.ward, []
        for family in chain(
            patient_metrics([each for each in ward.patients.values() if may_see(each.id)]),
            _service_metrics(self._monitor),
            ward.latency.collect(),
            self._process.collect(),
        ):
            # The library adds a `_created` gauge to each histogram, which nothing here needs.
            family.samples = [s for s in family.samples if not s.name.endswith("_created")]
            if family.samples:
                parts.append(generate_latest(_OneFamily(family)))
                await asyncio.sleep(0)
        return b"".join(parts)


def _service_metrics(monitor: Monitor) -> Iterator[Metric]:
    ward, link = monitor.ward, monitor.link
    is_failing = monitor.delivery_problem is not None
    config_problem, history_failure = monitor.live_config.problem, monitor.database.failure
    build = {"version": __version__, "name": monitor.config.name}
    yield gauge("monitor_info", "The monitor's version and name.", [(build, 1)])
    for make, name, meaning, value in (
        (gauge, "patients", "Patients being monitored.", len(ward.patients)),
        (gauge, "lag_seconds", "How late the last results were.", ward.lag_s),
        (
            gauge,
            "overloaded",
            "1 while screening is paused for lack of time.",
            ward.is_overloaded,
        ),
        (gauge, "stuck", "1 while the analysis makes no progress.", ward.is_stuck),
        (gauge, "config_refused", "1 while the saved config is refused.", bool(config_problem)),
        (gauge, "history_failing", "1 while the history cannot be stored.", bool(history_failure)),
        (gauge, "storage_used_bytes", "What the storage folder holds.", ward.quota.used_bytes),
        (gauge, "storage_quota_bytes", "What it may hold.", monitor.config.storage.quota_gb * 1e9),
        (gauge, "mqtt_connected", "1 while the broker is connected.", link.connected),
        (gauge, "mqtt_queued_messages", "Routine messages waiting to go.", len(link.routine)),
        (gauge, "outbox_waiting_alerts", "Alerts not yet delivered.", monitor.outbox.waiting),
        (gauge, "outbox_damaged_rows", "Stored alerts found damaged.", monitor.outbox.damaged_rows),
        (gauge, "delivery_failing", "1 while messages are refused or late.", is_failing),
        (gauge, "mqtt_refused_topics", "Topics the broker does not accept.", len(link.refused)),
        (gauge, "mqtt_lag_seconds", "How long messages take to reach the broker.", link.lag_s),
        (counter, "mqtt_late_messages", "Routine messages that were sent late.", link.late),
        (counter, "mqtt_published_messages", "Messages sent to the broker.", link.published),
        (counter, "mqtt_dropped_messages", "Routine messages that were lost.", link.dropped),
    ):
        yield make(name, meaning, [({}, value)])
