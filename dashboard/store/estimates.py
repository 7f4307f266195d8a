"""The best that is known of a series around the present, from forecasts that are read in any order."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def shift_left(table: Array, steps: int) -> None:
    """Drop the first columns, and leave as many unknown at the end."""
    if steps:
        table[..., :-steps] = table[..., steps:]
        table[..., -steps:] = np.nan


class Estimates:
    """A window of `values`, one for each `step` from `start`, that slides on with the meter."""

    __slots__ = ("_behind", "_table", "start", "step")

    def __init__(self, now: int, step: int, behind: int, ahead: int) -> None:
        self.step, self._behind = step, behind // step * step
        self.start = now - self._behind
        # Each value, and how long before its step it was known.
        self._table = np.full((2, behind // step + ahead // step), np.nan, np.float32)

    @property
    def values(self) -> Array:
        return np.asarray(self._table[0])

    def advance(self, now: int) -> None:
        steps = max((now - self._behind - self.start) // self.step, 0)
        shift_left(self._table, steps)
        self.start += steps * self.step

    def offer(self, time: int, values: Sequence[float] | Array, known_at: float) -> None:
        """Take the values of the steps from `time` on, where nothing is held that was known later."""
        first = (time - self.start) // self.step
        kept = self._table[:, max(first, 0) : max(first + len(values), 0)]
        skipped, offered = max(-first, 0), np.empty_like(kept)
        with np.errstate(over="ignore"):
            offered[0] = values[skipped : skipped + kept.shape[1]]
        offered[1] = time - known_at + self.step * np.arange(skipped, skipped + kept.shape[1])
        np.copyto(kept, offered, where=~(kept[1] < offered[1]))
