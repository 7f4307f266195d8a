"""Merges partitions in time order, since an unkeyed topic spreads one meter's readings over them all.

Only the start of a partition can be committed. So a batch is a cut across the partitions, and is then sorted.
"""

import math
from collections.abc import Callable, Collection, Hashable, Mapping
from itertools import accumulate
from operator import itemgetter
from statistics import median_high
from typing import TypeVar

from kilocast.connectors.ingest.message import KeyedReading, Translation

Source = TypeVar("Source", bound=Hashable)
Waiting = Mapping[Source, list[Translation]]
Clock = Callable[[Translation], float | None]

_RECURRENCE, _SLIGHT_DISORDER = 3, 0.05


def cut(waiting: Waiting[Source], unfinished: Collection[Source]) -> dict[Source, int]:
    """How many messages to take from each partition. The `unfinished` have more to come, and some waiting.

    The order of arrival is right for a topic that was filled meter after meter, and that of the stamps for one
    that was filled partition after partition. The cut that puts fewer readings out of order is taken.
    """
    if not unfinished or len(waiting) == 1:
        return {source: len(part) for source, part in waiting.items()}
    keys = [one.readings[0].key for part in waiting.values() for one in part if one.readings]
    meters_recur = len(set(keys)) * _RECURRENCE * len(waiting) < len(keys)
    by_stamp = _cut_by(_stamp, waiting, unfinished)
    disorder = _disorder(waiting, by_stamp)
    # Where meters hardly recur in what is waiting, little disorder can be seen, and the stamps are the safer guide.
    if not meters_recur and disorder < _SLIGHT_DISORDER:
        return by_stamp
    by_arrival = _cut_by(_arrival, waiting, unfinished)
    # Many records can share a millisecond, and a cut that reaches those not yet fetched cannot be checked.
    is_blind = any(by_arrival[source] == len(waiting[source]) for source in unfinished)
    return by_arrival if _disorder(waiting, by_arrival) + is_blind <= disorder else by_stamp


def in_time_order(parts: Collection[list[Translation]]) -> list[KeyedReading]:
    """Of two readings for one time, the one that came later stays last, since it is the correction."""
    arrivals: list[tuple[float, Translation]] = []
    for part in parts:
        arrivals += zip(accumulate((one.message.arrival or 0.0 for one in part), max), part, strict=True)
    arrivals.sort(key=itemgetter(0))
    return sorted((reading for _, one in arrivals for reading in one.readings), key=itemgetter(0))


def _stamp(translation: Translation) -> float | None:
    return translation.readings[0].time if translation.readings else None


def _arrival(translation: Translation) -> float | None:
    return translation.message.arrival


def _cut_by(clock: Clock, waiting: Waiting[Source], unfinished: Collection[Source]) -> dict[Source, int]:
    """Up to a time that every unfinished partition has passed. A median, so that a wild clock has no say."""
    times = {source: list(map(clock, part)) for source, part in waiting.items()}
    known = ([time for time in times[source] if time is not None] for source in unfinished)
    until = min(median_high(some) if some else -math.inf for some in known)
    counts = {source: _best_split(part, until) for source, part in times.items()}
    # None is taken only where the times run backwards, as from one meter's end to the next one's start.
    return (
        counts if any(counts.values()) else {source: (len(part) + 1) // 2 for source, part in times.items()}
    )


def _best_split(times: list[float | None], until: float) -> int:
    """The place that leaves the fewest times on the wrong side. What has no time goes as soon as it can."""
    gains = [0.0, *accumulate(1e-6 if time is None else 1 if time <= until else -1.001 for time in times)]
    return gains.index(max(gains))


def _disorder(waiting: Waiting[Source], counts: dict[Source, int]) -> float:
    """The messages that would be left behind a later one of their meter, for each that is taken."""
    newest: dict[bytes, float] = {}
    for source, part in waiting.items():
        for one in part[: counts[source]]:
            for time, key, _ in one.readings[:1]:
                if time > newest.get(key, -math.inf):
                    newest[key] = time
    left = (one.readings for source, part in waiting.items() for one in part[counts[source] :])
    late = sum(readings[0][0] < newest.get(readings[0][1], -math.inf) for readings in left if readings)
    return late / sum(counts.values())
