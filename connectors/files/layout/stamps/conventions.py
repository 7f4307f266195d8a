"""Settles what only the whole file can tell of its stamps: the order of dates and the numbering of hours."""

import re
from collections import Counter
from dataclasses import replace
from datetime import date, datetime, timedelta, tzinfo
from itertools import groupby, pairwise
from operator import itemgetter
from typing import get_args

from kilocast.connectors.files.cells.dates import DAY, parse_date, parse_stamp, split_stamp
from kilocast.connectors.files.layout.columns import TableBody
from kilocast.connectors.files.layout.day_rows import STEPS, step_for_count
from kilocast.connectors.files.layout.stamps.column_choice import StampChoice
from kilocast.connectors.files.layout.stamps.parser import Numbering, StampParser, interval_number
from kilocast.connectors.files.options import DateOrder
from kilocast.stream.errors import InputError

_ORDERS: tuple[DateOrder, ...] = get_args(DateOrder)


def find_date_order(body: TableBody, stamp: StampParser) -> DateOrder | None:
    """None if the spelling leaves nothing open, as with ISO dates and names of months."""
    texts = (stamp.date.text(row) for row in body.sample[:200])
    if all(_is_plain(spelled.date) for text in texts if (spelled := split_stamp(text))):
        return None
    dates, has_times = _all_dates(body, stamp)
    read = {order: [day for text in dates if (day := parse_date(text, order))] for order in _ORDERS}
    orders = [order for order in _ORDERS if len(read[order]) == max(map(len, read.values()))]
    # With the year in four digits, "ymd" is no third reading.
    orders = [
        order
        for order in orders
        if all(read[order] != read[other] for other in orders[: orders.index(order)])
    ]
    if len(orders) > 1:
        orders = _most_regular({order: sorted(set(read[order])) for order in orders}, has_times)
    if "dmy" in orders and all("." in text for text in dates):
        return "dmy"
    if len(orders) > 1:
        example = next(text for text in dates if parse_date(text, orders[0]) != parse_date(text, orders[1]))
        flags = " or ".join(f"--dates {order}" for order in orders)
        raise InputError(f"dates such as {example!r} can be read day first or month first. Give {flags}")
    return orders[0]


def _is_plain(text: str) -> bool:
    return text[:4].isdigit() or any(map(str.isalpha, text))


def _all_dates(body: TableBody, stamp: StampParser) -> tuple[list[str], bool]:
    dates: dict[str, None] = {}
    times = set()
    for text, _ in groupby(map(stamp.date.text, body.rows())):
        if spelled := split_stamp(text):
            dates[spelled.date] = None
            times.add(spelled.seconds)
    return list(dates), stamp.time is not None or len(times) > 1


def _most_regular(readings: dict[DateOrder, list[datetime]], has_times: bool) -> list[DateOrder]:
    """Hourly data comes in runs of days, never on the first of each month. Daily data could be monthly, though."""

    def is_regular(days: list[datetime]) -> bool:
        gaps = Counter(30 if 28 <= (gap := (b - a).days) <= 31 else gap for a, b in pairwise(days))
        return gaps[1] >= max(2, gaps.total() / 2) if has_times else len(gaps) == 1 and gaps.total() > 1

    return [order for order, days in readings.items() if is_regular(days)] or list(readings)


def with_conventions(
    body: TableBody, time: StampChoice, order: DateOrder, zone: tzinfo | None
) -> StampChoice:
    stamp = replace(time.stamp, order=order)
    time = time._replace(end=time.end and replace(time.end, order=order))
    if stamp.numbering:
        numbering = _find_numbering(body, stamp, zone)
        return time._replace(
            stamp=replace(stamp, numbering=numbering), edge="end" if numbering.first else "start"
        )
    walls = [wall for wall, _ in groupby(map(stamp.reader(), body.sample)) if wall]
    _check_hours(walls, stamp)
    if _midnight_closes_day([wall for wall in walls if not wall.tzinfo]):
        return time._replace(stamp=replace(stamp, midnight_closes_day=True), edge="end")
    has_24_00 = any(re.search(r"(^|[ T])24[:.]00", row[stamp.columns[-1].index]) for row in body.sample)
    return time._replace(stamp=stamp, edge=time.edge or ("end" if has_24_00 else None))


def _find_numbering(body: TableBody, stamp: StampParser, zone: tzinfo | None) -> Numbering:
    assert stamp.time is not None
    spans: dict[str, tuple[int, int]] = {}
    for row in body.rows():
        if (number := interval_number(stamp.time.text(row))) is not None:
            text = stamp.date.text(row)
            lowest, highest = spans.get(text, (number, number))
            spans[text] = min(lowest, number), max(highest, number)
    days = {day.date(): span for text, span in spans.items() if (day := parse_stamp(text, stamp.order))}
    lows = Counter(lowest for lowest, _ in days.values())
    first = 0 if lows[0] >= max(lows[1], 1) else 1
    counts = {day: highest + 1 - first for day, (_, highest) in days.items()}
    step = body.day_rows.step if body.day_rows else _step_of(counts, stamp)
    steps = _changed_steps(counts)
    elapsed = {
        day: zone
        for day, count in counts.items()
        if zone and DAY != count * steps.get(day, step) == _length(day, zone)
    }
    return Numbering(step, first, elapsed, steps)


def _changed_steps(counts: dict[date, int]) -> dict[date, int]:
    """Each day's step, if it changes once. One day with fewer intervals may just be cut short."""
    whole = [(day, step) for day, count in sorted(counts.items()) if (step := step_for_count(count))]
    runs = [(step, [day for day, _ in run]) for step, run in groupby(whole, itemgetter(1))]
    if len(runs) != 2 or len(max(runs)[1]) < 2:
        return {}
    (before, _), (after, later_days) = runs
    return {day: before if day < later_days[0] else after for day in counts}


def _step_of(counts: dict[date, int], stamp: StampParser) -> int:
    # The first and last days may be cut short, and one long day must not set the step.
    usual = max(Counter(counts.values()).items(), key=lambda item: (item[1], item[0]), default=(0, 0))[0]
    step = step_for_count(usual) or (STEPS[0] if usual < 24 and "h" in stamp.columns[-1].name[:1] else None)
    if step is None:
        raise InputError(
            f"{stamp.columns[-1]} numbers {usual} intervals a day, which fits no step from 5 to 60 minutes. "
            "Name the stamp's columns with --time-column"
        )
    return step


def _length(day: date, zone: tzinfo) -> float:
    midnight = datetime(day.year, day.month, day.day, tzinfo=zone)
    return (midnight + timedelta(1)).timestamp() - midnight.timestamp()


def _check_hours(walls: list[datetime], stamp: StampParser) -> None:
    """Refuse a clock of twelve hours whose AM and PM are in another language or in a column of their own."""
    if {wall.hour for wall in walls} == set(range(1, 13)) and len(walls) > 1.5 * len(set(walls)):
        raise InputError(
            f"the hours in {stamp.columns[-1]} run from 1 to 12 twice a day. "
            "Write AM or PM after each time, or hours from 0 to 23"
        )


def _midnight_closes_day(walls: list[datetime]) -> bool:
    """Notice a file whose days run from 00:15 to 00:00 under one date: read so, its stamps are in order."""
    moved = [wall if wall.hour or wall.minute else wall + timedelta(1) for wall in walls]
    fits = _leaps(moved) < min(_leaps(walls), 1 + len(walls) / 20)
    has_hours = sum(wall.hour > 0 for wall in walls) > len(walls) / 2
    return fits and has_hours


def _leaps(walls: list[datetime]) -> int:
    return sum(abs(later - earlier) > timedelta(hours=3) for earlier, later in pairwise(walls))
