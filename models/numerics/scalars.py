"""Arithmetic on single numbers, for kernels."""

import math

from kilocast.models.core.compiled import inner


@inner
def rate_of(half_life: float) -> float:
    """The smoothing rate with which the past about halves in `half_life` steps."""
    return 1 / (1.4427 * half_life + 0.5 + 0.5 / (1 + 9 * half_life))


@inner
def clipped(value: float, bound: float) -> float:
    return bound if value > bound else -bound if value < -bound else value


@inner
def cell_of(slot: int, cells: int, day: int) -> int:
    """`slot * cells // day`. A loop can keep the reciprocal, where it would have to divide anew."""
    return int((slot + 0.001) * (cells / day))


@inner
def two_harmonics(angle: float) -> tuple[float, float, float, float]:
    """The sine and cosine of an angle, and of twice that angle."""
    sine, cosine = math.sin(angle), math.cos(angle)
    return sine, cosine, 2 * sine * cosine, cosine * cosine - sine * sine
