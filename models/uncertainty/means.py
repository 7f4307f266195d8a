"""How far the expected load lies from a forecast of its median: the mean of that forecast's errors.

The offsets have a row for each rung of leads, and a column for each part of the day. No error is clipped, since
a load that is rare and large, such as a car's charge, is just what a median leaves out.
"""

import numpy as np

from kilocast.models.core.calendar import SLOT
from kilocast.models.core.compiled import Floats, Integers, inner, kernel
from kilocast.models.numerics.scalars import cell_of

_CELLS = 24
# Any quicker, and the offsets would chase a change that the model is following already.
_FEWEST_DAYS = 6.0


def new_offsets(rungs: int, day: int) -> Floats:
    return np.zeros((rungs, min(day, _CELLS)), np.float32)


@inner
def learn_offset(offsets: Floats, rung: int, error: float, memory: float, slot: int, day: int) -> None:
    """`memory` is in steps."""
    cells = offsets.shape[1]
    cell = cell_of(slot, cells, day)
    offsets[rung, cell] += (error - offsets[rung, cell]) * cells / max(memory, _FEWEST_DAYS * day)


@kernel
def add_offsets(
    medians: Floats, offsets: Floats, places: Floats, dates: Integers, now: int, day: int, silent: int,
    floor: float,
) -> Floats:  # fmt: skip
    """The means of the steps after column `now`, none below `floor`. The last reading is `silent` steps back."""
    means = np.empty(len(medians), np.float32)
    for step in range(len(means)):
        place = places[min(step + silent, len(places) - 1)]
        rung, cell = int(place), cell_of(dates[SLOT, now + 1 + step], offsets.shape[1], day)
        below, above = offsets[rung, cell], offsets[min(rung + 1, len(offsets) - 1), cell]
        means[step] = max(medians[step] + below + (place - rung) * (above - below), floor)
    return means
