"""Bounded corrections."""


def near(centre: float, wanted: float, reach: float) -> float:
    """The value closest to `wanted` that is within `reach` of `centre`."""
    return min(max(wanted, centre - reach), centre + reach)
