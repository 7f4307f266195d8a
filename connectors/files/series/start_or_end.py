"""Decides whether stamps are the starts of their intervals or the ends."""

from datetime import datetime, timedelta, tzinfo

from kilocast.connectors.files.cells import words
from kilocast.connectors.files.cells.dates import DAY
from kilocast.connectors.files.options import Edge, ReadOptions
from kilocast.connectors.files.series.channel import Channel
from kilocast.connectors.files.series.statistics import SHORTEST_STEP, SeriesStats, common_step
from kilocast.stream.errors import InputError


def find_edge(channels: list[Channel], zone: tzinfo | None, options: ReadOptions) -> tuple[Edge, str]:
    """Which end of its interval a stamp is, and how that is known."""
    all_stats, layout = [one.stats for one in channels], channels[0].layout
    step = common_step(all_stats)
    if options.stamps:
        return options.stamps, "as told"
    if layout.time.edge:
        return layout.time.edge, "by the columns"
    if layout.is_canonical or not options.needs_value or not step or step >= DAY:
        return "start", ""
    if by_register := next((one.edge for one in channels if one.edge), None):
        return by_register, "by the register beside the values"
    title = layout.time.stamp.title
    if words.ON_CHANGE.found_in(title) or (
        step < SHORTEST_STEP and not all(one.is_regular for one in all_stats)
    ):
        return "start", "a sample holds until the next"
    first, last = min(all_stats, key=lambda one: one.first), max(all_stats, key=lambda one: one.last)
    hints = [_whole_day_hints(first, last, step)]
    # A file in UTC may well cover the meters' own days.
    if zone:
        hints.append(_whole_day_hints(first, last, step, layout.zone, zone))
    for starts, ends in hints:
        if starts == 2 or (starts and not ends):
            return "start", "since days begin at 00:00"
        if ends == 2:
            return "end", "since days end at 24:00"
    if step < SHORTEST_STEP or (
        layout.time.stamp.columns[0].name == "timestamp" and not any(ends for _, ends in hints)
    ):
        return "start", "assumed; --stamps end says otherwise"
    raise InputError(
        f"the stamps, from {first.first_stamp:%Y-%m-%d %H:%M} to {last.last_stamp:%Y-%m-%d %H:%M}, could be the "
        "starts of their intervals or the ends. Give --stamps start or --stamps end"
    )


def _whole_day_hints(
    earliest: SeriesStats,
    latest: SeriesStats,
    step: int,
    file_zone: tzinfo | None = None,
    zone: tzinfo | None = None,
) -> tuple[int, int]:
    """Exports cover whole days. How many of the file's two ends fit that as starts, and as ends, in `zone`."""
    first, last = (
        stamp.replace(tzinfo=stamp.tzinfo or file_zone).astimezone(zone) if zone else stamp
        for stamp in (earliest.first_stamp, latest.last_stamp)
    )
    first_step = earliest.step_before(earliest.first) or step
    last_step = latest.step_before(latest.last) or step
    if _is_midnight(first, step) and _is_midnight(last, step) and earliest.first < earliest.first_read:
        # The first row only opens the period, and the last one closes it.
        return (0, 2) if latest.last == latest.last_read else (2, 0)
    starts = _is_midnight(first, step) + _is_midnight(last + timedelta(0, last_step), step)
    # Stamps of ends never begin with midnight, so that alone settles it.
    ends = _is_midnight(first - timedelta(0, first_step), step) + _is_midnight(last, step)
    return (2 if _is_midnight(first, step) else starts), ends


def _is_midnight(stamp: datetime, step: int) -> bool:
    slack = min(60, step // 4)
    return (stamp.hour * 3600 + stamp.minute * 60 + stamp.second + slack) % DAY <= 2 * slack
