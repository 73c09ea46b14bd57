"""The median, for which the statistics module would add half a megabyte to the service."""

from collections.abc import Iterable


def median(values: Iterable[float]) -> float:
    """Of an even number of values, the lower of the middle two."""
    ordered = sorted(values)
    return ordered[(len(ordered) - 1) // 2]
