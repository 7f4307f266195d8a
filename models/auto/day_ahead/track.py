"""The track: a day back and a day ahead of the load and of the day-ahead forecasts, for the later stages.

Its latest step is always in column `day + MARGIN`. Each step moves its contents one column to the left.
"""

import numpy as np

from kilocast.models.core.compiled import Floats, inner
from kilocast.models.core.timeline import LOAD as TIMELINE_LOAD
from kilocast.models.core.timeline import Timeline

# LOAD holds the forecast where a reading is missing, so that a gap leaves no error. BASE is the profile. MIX is
# the day-ahead forecast, and LINEAR and MEDIAN are two of its members.
LOAD, BASE, MIX, LINEAR, MEDIAN = range(5)
MARGIN = 2


def new_track(timeline: Timeline, column: int) -> Floats:
    """A track whose latest step is `column`, and on which every forecast so far was right."""
    track = np.zeros((5, 2 * timeline.day + MARGIN + 1), np.float32)
    past = timeline.table[TIMELINE_LOAD, column - timeline.day - MARGIN : column + 1]
    track[:, : len(past)] = past
    return track


@inner
def slide(values: Floats, places: int) -> None:
    """Move the values of a flat array to the left. The places that come free hold rubbish."""
    for place in range(np.uint64(len(values) - places)):
        values[place] = values[place + np.uint64(places)]


def take_late_readings(track: Floats, timeline: Timeline, column: int) -> None:
    past = slice(column - timeline.day - MARGIN, column + 1)
    loads = timeline.table[TIMELINE_LOAD, past]
    np.copyto(track[LOAD, : len(loads)], loads, where=timeline.seen[past] > 0)
