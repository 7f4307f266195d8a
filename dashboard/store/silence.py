"""When a meter counts as silent.

Its stamps alone cannot tell, since a file from years ago may be being fed. Nor can arrivals alone, since a
feed that ran fast may have slowed to real time. So a meter is silent when it has broken its habit of
arriving, and a forecast is also overdue, by the wall clock or by the stamps of the rest of the fleet.
"""

from typing import NamedTuple

import numpy as np

from kilocast.dashboard.store.estimates import Array
from kilocast.dashboard.store.history import ARRIVED, History

# While a worker is busy with a backlog, one partition may wait this long for its turn.
LEAST_PAUSE = 30.0
_TOLERANCE = 1.5


class Patience(NamedTuple):
    """In seconds: the `pause` between arrivals, and the `gap` between stamps, that are still no silence."""

    pause: float
    gap: float

    @classmethod
    def of(cls, history: History) -> "Patience":
        arrivals = history.read[ARRIVED]
        columns = np.flatnonzero(~np.isnan(arrivals))
        pause = _usual_longest(np.diff(arrivals[columns]))
        steps = max(_usual_longest(np.diff(columns)), 1)
        return cls(_TOLERANCE * pause + LEAST_PAUSE, _TOLERANCE * (steps + 1) * history.step)

    def run_out(self, quiet: float, behind: float) -> bool:
        """Nothing has arrived for `quiet` seconds, and the last stamp is `behind` the fleet's."""
        return quiet > self.pause and max(quiet, behind) > self.gap


def _usual_longest(gaps: Array) -> float:
    """The second longest, since one outage makes no habit."""
    if len(gaps) < 3:
        return float(gaps.max(initial=0))
    return float(np.partition(gaps, -2)[-2])
