"""How a profile learns: as a plain mean of its first days, and then by exponential smoothing."""

from kilocast.models.core.compiled import Floats, Integers, inner

# The share of the newest day.
ALPHA = 0.25


@inner
def share_of_newest(count: float, alpha: float) -> float:
    """The share of a day that follows `count` others."""
    return max(1 / (count + 1), alpha)


@inner
def learn_level(
    levels: Floats, counts: Integers, profile: int, slot: int, value: float, alpha: float
) -> None:
    """`levels` and `counts` have a row for each profile, and a column for each time of day."""
    levels[profile, slot] += share_of_newest(counts[profile, slot], alpha) * (value - levels[profile, slot])
    counts[profile, slot] = min(counts[profile, slot] + 1, 255)
