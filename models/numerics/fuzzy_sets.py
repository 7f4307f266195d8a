"""Membership functions."""

import math

from kilocast.models.core.compiled import kernel


@kernel
def triangular_sets(value: float, low: float, high: float, count: int) -> tuple[int, float]:
    """Memberships in `count` overlapping triangular sets, whose peaks lie evenly from `low` to `high`.

    At most two neighbours are not zero, and they sum to one. Returns the first of them, and the degree of
    the second. The outer sets take in all that lies beyond their peaks.

    >>> triangular_sets(12.5, 0.0, 30.0, 4)
    (1, 0.25)
    """
    place = min(max((value - low) / (high - low), 0.0), 1.0) * (count - 1)
    first = min(int(place), count - 2)
    return first, place - first


@kernel
def cyclic_sets(turn: float, count: int) -> tuple[int, int, float]:
    """Memberships in `count` triangular sets round a circle, at the fraction `turn` of it.

    Returns the two sets that are not zero, and the degree of the second.

    >>> cyclic_sets(0.875, 4)
    (3, 0, 0.5)
    """
    place = (turn - math.floor(turn)) * count
    first = min(int(place), count - 1)
    return first, (first + 1) % count, place - first


@kernel
def gaussian(value: float, centre: float, width: float) -> float:
    return math.exp(-0.5 * ((value - centre) / width) ** 2)
