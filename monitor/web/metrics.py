"""The monitor's state as Prometheus metrics, read afresh at each scrape."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from ..service.monitor import Monitor


def registry_for(monitor: Monitor) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_PatientMetrics(monitor))
    registry.register(monitor.ward.latency)
    ProcessCollector(namespace="precordia", registry=registry)
    return registry


class _PatientMetrics(Collector):
    def __init__(self, monitor: Monitor) -> None:
        self._patients = monitor.ward.patients.values()

    def collect(self) -> Iterator[Metric]:
        rate = GaugeMetricFamily("precordia_heart_rate_bpm", "Heart rate.", labels=["patient"])
        beats = CounterMetricFamily("precordia_beats", "Beats found.", labels=["patient"])
        for patient in self._patients:
            beats.add_metric([patient.id], patient.chart.beats)
            if "heart_rate_bpm" in (vitals := patient.chart.vitals):
                rate.add_metric([patient.id], vitals["heart_rate_bpm"])
        yield from (rate, beats)
