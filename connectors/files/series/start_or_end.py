"""Decides whether stamps are the starts of their intervals or the ends."""

from datetime import datetime, timedelta

from kilocast.connectors.files.cells.dates import DAY
from kilocast.connectors.files.cells.zones import zone_named
from kilocast.connectors.files.layout.column_roles import Layout
from kilocast.connectors.files.options import Edge, ReadOptions
from kilocast.connectors.files.series.statistics import SeriesStats
from kilocast.stream.errors import InputError


def find_edge(
    all_stats: list[SeriesStats], step: int | None, layout: Layout, options: ReadOptions
) -> tuple[Edge, str]:
    """Which end of its interval a stamp is, and how that is known."""
    if options.stamps:
        return options.stamps, "as told"
    if layout.time.edge:
        return layout.time.edge, "by the columns"
    if layout.is_canonical or not options.needs_value or not step or step >= DAY:
        return "start", ""
    earliest = min(all_stats, key=lambda stats: stats.first)
    first, last = earliest.first_stamp, max(all_stats, key=lambda stats: stats.last).last_stamp
    first_step = next(iter(earliest.steady_gaps), step)
    hints = [_hints(first, last, first_step, step)]
    # A file in UTC may well cover the meters' own days.
    if zone := zone_named(options.timezone) if options.timezone else layout.zone:
        local = (
            stamp.replace(tzinfo=stamp.tzinfo or layout.zone).astimezone(zone) for stamp in (first, last)
        )
        hints.append(_hints(next(local), next(local), first_step, step))
    for starts, ends in hints:
        if starts == 2 or (starts and not ends):
            return "start", "since days begin at 00:00"
        if ends == 2:
            return "end", "since days end at 24:00"
    if layout.time.stamp.columns[0].name == "timestamp" and not any(ends for _, ends in hints):
        return "start", "assumed; --stamps end says otherwise"
    raise InputError(
        f"the stamps, from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}, could be the starts of their intervals "
        "or the ends. Give --stamps start or --stamps end"
    )


def _hints(first: datetime, last: datetime, first_step: int, step: int) -> tuple[int, int]:
    """Exports cover whole days. How many of the file's two ends fit that as starts, and as ends."""
    # Stamps of ends never begin with midnight, so that alone settles it.
    starts = 2 if _is_midnight(first) else int(_is_midnight(last + timedelta(0, step)))
    return starts, _is_midnight(first - timedelta(0, first_step)) + _is_midnight(last)


def _is_midnight(stamp: datetime) -> bool:
    return (stamp.hour * 3600 + stamp.minute * 60 + stamp.second + 60) % DAY <= 120
