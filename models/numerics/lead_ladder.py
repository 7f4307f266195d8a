"""A few leads that stand for all, since what is learnt of one lead holds nearly for its neighbours."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kilocast.models.core.compiled import Floats, Integers, inner


class Ladder(NamedTuple):
    leads: Integers
    places: Floats


@lru_cache(maxsize=64)
def ladder(horizon: int, rungs: int = 8) -> Ladder:
    """Leads from 1 to `horizon`, evenly spaced on a log scale, and each lead's place among them.

    A place of 2.25 is a quarter of the way from the third to the fourth. The results are shared: never write
    to them.
    """
    leads = np.unique(np.rint(np.geomspace(1, horizon, rungs)).astype(np.int64))
    places = np.interp(np.log(np.arange(1, horizon + 1)), np.log(leads), np.arange(len(leads)))
    return Ladder(leads, places)


@inner
def lead_near(rungs: Integers, rung: int, index: int) -> int:
    """One of the leads that a rung stands for, picked as if at random by a step's index.

    A rung that learnt its own lead alone would mislead its neighbours, most of all at a whole day, where the
    origin is the target's own time of day.
    """
    low = (rungs[rung - 1] + rungs[rung]) // 2 + 1 if rung else rungs[0]
    high = rungs[rung] + (rungs[rung] - low if rung < len(rungs) - 1 else 0)
    return low + index * 40_503 % 65_521 % (high - low + 1)
