"""Finds the columns that say whose reading a row is, and those that hold the load."""

import re
from collections.abc import Callable

from kilocast.connectors.files.cells import words
from kilocast.connectors.files.cells.labels import direction_of, is_tariff
from kilocast.connectors.files.cells.units import (
    is_energy,
    is_power,
    names_other_commodity,
    unit_in,
    without_unit,
)
from kilocast.connectors.files.layout.columns import Column, Kind, TableBody, listed
from kilocast.connectors.files.layout.drivers import driver_in
from kilocast.stream.errors import InputError


def find_meter_column(body: TableBody, free: list[Column], stamp: tuple[Column, ...]) -> Column | None:
    """A supply point's number outranks a meter's, which changes when the meter is replaced."""
    stamps_differ = _distinct(body, stamp) == len(body.sample) > 1

    def is_id(column: Column) -> bool:
        counts_rows = stamps_differ and _distinct(body, (column,)) == len(body.sample)
        is_whole = column.kind is Kind.NUMBER and column.mostly(lambda cell: len(cell) > 9 or cell.isdigit())
        return (column.kind is Kind.TEXT or is_whole) and not column.unit and not counts_rows

    tests: list[Callable[[Column], bool]] = [
        lambda column: column.name == "meter_id" and column.kind is not Kind.EMPTY,
        lambda column: words.SUPPLY_POINT.found_in(column.title) and is_id(column),
        lambda column: words.METER.make_up(column.title) and "meter" in column.name and is_id(column),
        lambda column: (
            words.METER.make_up(column.title) and is_id(column) and _is_no_load(column, body, stamp)
        ),
    ]
    return next((column for test in tests for column in free if test(column)), None)


def _is_no_load(column: Column, body: TableBody, stamp: tuple[Column, ...]) -> bool:
    """A column of numbers called `Plant` may be that plant's load."""
    values = _distinct(body, (column,))
    return column.kind is Kind.TEXT or values == 1 or _distinct(body, stamp) < 0.7 * len(body.sample)


def find_unit_column(free: list[Column]) -> Column | None:
    def holds_units(column: Column) -> bool:
        return column.mostly(lambda cell: unit_in(cell) and not without_unit(cell))

    texts = [column for column in free if column.kind is Kind.TEXT]
    return next((column for column in texts if words.UNIT.make_up(column.title) or holds_units(column)), None)


def find_channel_column(free: list[Column]) -> Column | None:
    """The column that says of each row whether it is import or export, and of which tariff."""

    def holds_channels(column: Column) -> bool:
        labels = set(column.cells)
        is_status = words.NOT_LOAD.found_in(column.title)
        return not is_status and len(labels) < 20 and all(direction_of(label, coded=True) for label in labels)

    texts = [column for column in free if column.kind in (Kind.TEXT, Kind.DATE)]
    named = [column for column in texts if words.CHANNEL.make_up(column.title) and column.name != "code"]
    return next(iter([*filter(holds_channels, texts), *named]), None)


def find_separating_column(body: TableBody, free: list[Column], known: tuple[Column, ...]) -> Column | None:
    """Where stamps repeat, the column that tells the rows apart, whatever it is called."""
    rows = len(body.sample)
    if _distinct(body, known) > 0.7 * rows:
        return None
    repeats = rows / _distinct(body, known)
    fitting = [
        column
        for column in free
        if (
            column.kind is Kind.TEXT or (column.mostly(str.isdigit) and not words.LOAD.found_in(column.title))
        )
        and _distinct(body, (column,)) <= 2 * repeats
        and _distinct(body, (*known, column)) > 0.95 * rows
    ]
    return min(fitting, key=lambda column: column.kind is not Kind.TEXT, default=None)


def _distinct(body: TableBody, columns: tuple[Column, ...]) -> int:
    return len({tuple(row[column.index] for column in columns) for row in body.sample})


def find_value_columns(free: list[Column], has_meter_column: bool) -> list[Column]:
    """One column, or the channels of one meter, or a column for each meter."""
    if exact := [column for column in free if column.name == "value"]:
        return _only_one(exact)
    numbers = [column for column in free if column.kind is Kind.NUMBER and driver_in(column) is None]
    likely = [column for column in numbers if not _is_something_else(column)]
    if not likely:
        seen = f"among {listed(numbers)}" if numbers else "with numbers"
        raise InputError(f"found no column of load {seen}. Name it with --value-column")
    marked = [column for column in likely if column.unit or _has_direction(column) or _says_only_load(column)]
    # Beside a plain `kWh`, a column of unknown name is no load. Beside `Solar export`, it is one more meter.
    if any(map(_says_only_load, marked)) or len(marked) > len(likely) / 2 or has_meter_column:
        likely = marked or likely
    has_energy = any(is_energy(column.unit) for column in likely)
    preferences: list[Callable[[Column], bool]] = [
        lambda column: not has_meter_column or bool(column.unit) or words.LOAD.found_in(column.title),
        lambda column: not words.REGISTER.found_in(column.title),
        lambda column: not (has_energy and is_power(column.unit)),
    ]
    if {"import", "export"} <= {direction_of(column.title) for column in likely}:
        preferences.append(lambda column: not words.NET.make_up(column.title))
    for prefers in preferences:
        likely = list(filter(prefers, likely)) or likely
    if len({column.title for column in likely}) < len(likely) and all(column.title for column in likely):
        return _only_one(likely)
    are_channels = all(_has_direction(column) or is_tariff(column.title) for column in likely)
    # Meters have names. `consumption` beside `demand` is one meter, measured two ways.
    are_meters = not has_meter_column and sum(map(_says_only_load, likely)) < 2
    return likely if are_channels or are_meters else _only_one(likely)


def _says_only_load(column: Column) -> bool:
    """Whether the title names a quantity or a unit and nothing else. A bare `Total` is a sum of meters."""
    if not words.plain_words(column.title):
        return column.unit is not None
    return words.LOAD.make_up(column.title) and not words.TOTAL.make_up(column.title)


def _has_direction(column: Column) -> bool:
    return direction_of(column.title) is not None


def _is_something_else(column: Column) -> bool:
    title = column.title
    counts_rows = not title and column.cells[:3] in (["0", "1", "2"], ["1", "2", "3"])
    is_an_id = (
        len(column.cells) > 9 and len(set(column.cells)) == 1 and re.fullmatch(r"\d{6,}", column.cells[0])
    )
    return bool(
        counts_rows
        or is_an_id
        or (words.CALENDAR.make_up(title) and any(map(str.isalpha, title)) and not column.unit)
        or column.name in ("id", "meter_id")
        or words.NOT_LOAD.found_in(title)
        or words.OTHER_COMMODITY.found_in(title)
        or names_other_commodity(title)
        or re.search(r"[€$£%]|[(\[](V|A)[)\]]", title) is not None
    )


def _only_one(columns: list[Column]) -> list[Column]:
    if len(columns) > 1:
        rivals = ", ".join(column.with_number for column in columns[:12])
        raise InputError(f"the load could be any of {rivals}. Pick with --value-column")
    return columns
