"""Finds tables that stand side by side, each with stamps of its own."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise

from kilocast.connectors.files.cells import words
from kilocast.connectors.files.formats.table import Line
from kilocast.connectors.files.layout.columns import Column, Kind, TableBody
from kilocast.connectors.files.layout.value_columns import why_no_load


def tables_side_by_side(body: TableBody) -> list[TableBody]:
    """The table itself, unless stamps and numbers take turns along its rows."""
    dates = _first_dates(body.columns)
    if len(dates) < 2 or _share_their_stamps(body, dates):
        return [body]
    lead = body.columns[: dates[0].index]
    starts = [0, *(_start_of(date, lead, body.columns) for date in dates[1:]), len(body.columns)]
    return [
        # What stands before the first stamp and is not repeated, such as a meter's id, holds for all.
        _cut(body, lead if start == date.index else [], body.columns[start:end])
        for date, (start, end) in zip(dates, pairwise(starts), strict=True)
    ]


def _first_dates(columns: list[Column]) -> list[Column]:
    """The first date column of each run of dates that has numbers after it."""
    found: list[Column] = []
    date = None
    for column in columns:
        if column.kind is Kind.DATE and len(set(column.spread)) > 1:
            date = date or column
        elif (
            date and column.kind is Kind.NUMBER and not _is_part_of_stamp(column) and not why_no_load(column)
        ):
            # The end of an interval, or the time of its peak, begins no table.
            others = (words.END, words.NOT_LOAD, words.TARIFF)
            if not found or all(one.found_in(date.title) <= one.found_in(found[0].title) for one in others):
                found.append(date)
            date = None
    return found


def _is_part_of_stamp(column: Column) -> bool:
    return words.PERIOD.make_up(column.title) and not column.unit


def _share_their_stamps(body: TableBody, dates: list[Column]) -> bool:
    """Times of day in columns of their own may differ under equal dates."""
    times = [column for column in body.columns if column.kind is Kind.TIME]
    groups = [dates, times] if len(times) == len(dates) else [dates]
    return all(len({row[column.index] for column in group}) == 1 for row in body.rows() for group in groups)


def _start_of(date: Column, lead: list[Column], columns: list[Column]) -> int:
    start = date.index - len(lead)
    return start if lead and columns[start].title.endswith(lead[0].title or "\n") else date.index


def _cut(body: TableBody, shared: list[Column], own: list[Column]) -> TableBody:
    places = [column.index for column in (*shared, *own)]
    lines = partial(_lines, body.lines, places, len(shared))
    return replace(
        body,
        lines=lines,
        columns=[replace(column, index=index) for index, column in enumerate((*shared, *own))],
        sample=[cells for _, cells in _lines(lambda: enumerate(body.sample), places, len(shared))],
    )


def _lines(lines: Callable[[], Iterator[Line]], places: list[int], shared: int) -> Iterator[Line]:
    for number, cells in lines():
        row = [cells[place] if place < len(cells) else "" for place in places]
        if any(map(str.strip, row[shared:])):
            yield number, row
