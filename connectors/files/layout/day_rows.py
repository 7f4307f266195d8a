"""Turns a row per day, with a column per interval, into a row per interval."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice, pairwise

from kilocast.connectors.files.cells.dates import DAY, split_stamp, split_time
from kilocast.connectors.files.cells.labels import is_tariff
from kilocast.connectors.files.cells.words import NOT_LOAD, SUM
from kilocast.connectors.files.formats.table import Line
from kilocast.connectors.files.layout.columns import Column, DayRows, Kind, TableBody, make_columns, padded
from kilocast.stream.errors import InputError

STEPS = (3600, 1800, 900, 600, 300)
_SLOT = re.compile(
    r"(?P<before>\D*?)(?P<slot>\d\d?(?::?\d\d){0,2}(?:\s?[ap]m)?)[a-z*]?"
    r"(?P<range>(?:\s?(?:-|–|to|bis)\s?|[ _])\d\d?(?::?\d\d){0,2}(?:\s?[ap]m)?)?(?P<after>\D*)",
    re.I,
)


def step_for_count(count: int) -> int | None:
    """The step that gives a day this many intervals, with an hour more or less."""
    return next((step for step in STEPS if abs(count * step - DAY) <= 3600), None)


def melt_day_rows(body: TableBody) -> TableBody | None:
    """The day's own columns, then the interval's number from 1, then its value. None for a body of another shape."""
    dated = [column for column in body.columns if column.kind is Kind.DATE]
    if dated and all(column.mostly(_has_time) for column in dated):
        return None
    families: dict[tuple[str, str], list[Column]] = defaultdict(list)
    for column in body.columns:
        if (found := _SLOT.fullmatch(column.title)) and column.kind in (Kind.NUMBER, Kind.EMPTY):
            families[found["before"].lower(), found["after"].lower()].append(column)
    full = {name: columns for name, columns in families.items() if len(columns) >= 23}
    if not full:
        if sum(bool(re.search(r"\d:\d\d\b", column.title)) for column in body.columns) >= 20:
            raise InputError(
                "its titles are times of day, in a spelling that is unknown. Write them as 00:15"
            )
        return None
    (before, after), slots = max(full.items(), key=lambda family: len(family[1]))
    numbered = _number_slots([column.title for column in slots])
    if numbered is None and (numbered := _number_slots([column.title for column in reversed(slots)])):
        slots.reverse()
    if numbered is None and not re.search(r":|am\b", slots[0].title, re.I):
        return None
    if numbered is None or len(full) > 1:
        raise InputError(
            f"the columns from {slots[0]} to {slots[-1]} are not one run of intervals from midnight"
        )
    summed = [column for column in body.columns if column.kind is Kind.NUMBER and SUM.found_in(column.title)]
    summed = [column for column in summed if not NOT_LOAD.found_in(column.title)]
    # Of several, those of tariffs are parts.
    summed = [column for column in summed if len(summed) == 1 or not is_tariff(column.title)]
    rows = body.rows() if summed else ()
    totals = [row[summed[0].index] for row in rows if not any(map(SUM.found_in, row[: slots[0].index]))]
    melted = _melted(body, slots, numbered[0], f"{before} {after}")
    return replace(melted, day_rows=DayRows(numbered[1], f"{slots[0]} to {slots[-1]}", totals))


def _has_time(cell: str) -> bool:
    spelled = split_stamp(cell)
    return spelled is not None and bool(spelled.seconds)


def _number_slots(titles: list[str]) -> tuple[list[int], int] | None:
    """Each title's interval of the day, from 1, and the step."""
    slots = [found["slot"] for title in titles if (found := _SLOT.fullmatch(title))]
    if all(map(str.isdigit, slots)) and max(map(int, slots)) <= 300:
        numbers = [int(slot) + (int(slots[0]) == 0) for slot in slots]
    else:
        seconds = [time.seconds or 0 for slot in slots if (time := split_time(slot))]
        if len(seconds) < len(slots) or (apart := seconds[1] - seconds[0]) not in STEPS:
            return None
        # Titles from 00:00 are starts. The others are ends, of which the last may be 00:00 or 23:59.
        ends = [second + apart if seconds[0] == 0 else second or DAY for second in seconds]
        numbers = [round(end / apart) for end in ends]
    step = step_for_count(max(numbers))
    in_order = sum(later == earlier + 1 for earlier, later in pairwise(numbers)) >= len(numbers) - 6
    return (numbers, step) if step and numbers[0] == 1 and in_order else None


def _melted(body: TableBody, slots: list[Column], numbers: list[int], note: str) -> TableBody:
    kept = [
        column for column in body.columns if not _SLOT.fullmatch(column.title) or column.kind is Kind.DATE
    ]
    kept = [column for column in kept if column.title or column.index < slots[0].index]
    open_ended = all(column.index <= slots[-1].index for column in body.columns if column.title)
    places = {column.index: number for column, number in zip(slots, numbers, strict=True)}
    lines = partial(_lines, body.lines, [column.index for column in kept], places, open_ended)
    sample = [cells for _, cells in islice(lines(), 4000)]
    titles = [*(column.title for column in kept), "interval", "value"]
    notes = [*(column.note for column in kept), "", f"{note} {slots[0].note}"]
    return replace(body, lines=lines, columns=make_columns(titles, notes, sample), sample=sample)


def _lines(
    lines: Callable[[], Iterator[Line]], kept: list[int], places: dict[int, int], open_ended: bool
) -> Iterator[Line]:
    last = max(places)
    width = max(last, *kept, 0) + 1
    for line, cells in lines():
        row = padded(cells, width)
        day = [row[index] for index in kept]
        values = [(number, row[index]) for index, number in places.items()]
        if open_ended:
            # The long day of autumn may run past the header.
            values += enumerate(cells[last + 1 :], places[last] + 1)
        while values and not values[-1][1].strip():
            values.pop()
        if not values and any(day):
            values = [(1, "")]
        for number, value in values:
            yield line, [*day, str(number), value]
