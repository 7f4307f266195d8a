"""Adds up the series that feed one meter."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter

from kilocast.connectors.files.cells.dates import DAY
from kilocast.connectors.files.conversion.records import Record, Series
from kilocast.connectors.files.series.meter_mapping import Channel
from kilocast.connectors.files.skipped import SkipLog


def added_up(
    records: Iterator[Record], channels: dict[Series, Channel], registers: set[Series], skipped: SkipLog
) -> Iterator[Record]:
    """Records must come in time order. A sum comes out under the series of its first part."""
    parts: dict[str, list[Channel]] = defaultdict(list)
    for channel in channels.values():
        parts[channel.meter_id].append(channel)
    for seconds, together in groupby(records, itemgetter(0)):
        # A series that repeats a stamp starts a second sum, so the repeat is passed on and not counted twice.
        repeats: dict[Series, int] = defaultdict(int)
        sums: dict[tuple[str, int], list[Record]] = defaultdict(list)
        for record in together:
            sums[channels[record[2]].meter_id, repeats[record[2]]].append(record)
            repeats[record[2]] += 1
        for (meter_id, _), terms in sums.items():
            _, stamp, series, _, drivers, line = terms[0]
            if _is_whole(parts[meter_id], [channels[term[2]] for term in terms], registers, seconds):
                total = sum(channels[term[2]].sign * (term[3] or 0.0) for term in terms)
                yield seconds, stamp, series, round(total, 9), drivers, line
            else:
                skipped.add("a part of the sum is missing", line)


def _is_whole(parts: list[Channel], present: list[Channel], registers: set[Series], seconds: float) -> bool:
    """Tariffs take turns, so one of each direction will do. Registers all run at once.

    A part is not missed before it begins or after it ends, as export does when panels are fitted.
    """
    series = {channel.series for channel in present}
    directions = {channel.direction for channel in present}
    for part in parts:
        is_there = part.series in series if part.series in registers else part.direction in directions
        offset = part.stats.first_stamp.utcoffset()
        # The span of naive stamps is by the wall clock, and so known only to within a day.
        slack = DAY if offset is None else 0
        if not is_there and part.stats.first - slack <= seconds <= part.stats.last + slack:
            return False
    return True
