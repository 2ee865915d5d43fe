"""Metric families from rows of labels and values. A row whose value is None is left out."""

from collections.abc import Iterable
from typing import Literal

from prometheus_client import Metric

Rows = Iterable[tuple[dict[str, str], float | None]]


def gauge(name: str, meaning: str, rows: Rows) -> Metric:
    return _family("gauge", name, meaning, rows, suffix="")


def counter(name: str, meaning: str, rows: Rows) -> Metric:
    return _family("counter", name, meaning, rows, suffix="_total")


def _family(
    kind: Literal["gauge", "counter"], name: str, meaning: str, rows: Rows, suffix: str
) -> Metric:
    family = Metric(f"precordia_{name}", meaning, kind)
    for labels, value in rows:
        if value is not None:
            family.add_sample(family.name + suffix, labels, float(value))
    return family
