"""Finds the columns that say whose reading a row is, and those that hold the load."""

import re
from collections.abc import Callable

from kilocast.connectors.files.cells import words
from kilocast.connectors.files.cells.labels import (
    direction_of,
    is_other_commodity,
    is_phase,
    says_only_load,
    without_part,
)
from kilocast.connectors.files.cells.numbers import parse_number
from kilocast.connectors.files.cells.units import (
    is_energy,
    is_power,
    unit_in,
    without_unit,
)
from kilocast.connectors.files.layout.columns import Column, Kind, TableBody, listed
from kilocast.connectors.files.layout.drivers import driver_in
from kilocast.stream.errors import InputError

_BY_TITLE = "no load, by its title"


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


def holds_units(column: Column) -> bool:
    is_titled = words.UNIT.make_up(column.title)
    return column.kind is Kind.TEXT and (
        is_titled or column.mostly(lambda cell: unit_in(cell) and not without_unit(cell))
    )


def find_unit_column(free: list[Column]) -> Column | None:
    """None if there are several, each for the column before it."""
    found = [column for column in free if holds_units(column) and not words.NEVER_LOAD.found_in(column.title)]
    return (
        found[0]
        if found and not (len(found) > 1 and all(len(set(one.cells)) == 1 for one in found))
        else None
    )


def find_channel_column(free: list[Column]) -> Column | None:
    """The column that says of each row whether it is import or export, and of which tariff."""

    def holds_channels(column: Column) -> bool:
        labels = set(column.cells)
        is_status = words.NOT_LOAD.found_in(column.title)
        if is_status or len(labels) >= 20:
            return False
        rest = [
            label for label in labels if not words.OTHER_COMMODITY.make_up(words.LOAD.removed_from(label))
        ]
        if 0 < len(rest) < len(labels):
            return all(map(words.LOAD.found_in, rest))
        return all(direction_of(label, coded=True) for label in labels)

    texts = [column for column in free if column.kind in (Kind.TEXT, Kind.DATE)]
    named = [column for column in texts if words.CHANNEL.make_up(column.title) and column.name != "code"]
    return next(iter([*filter(holds_channels, texts), *named]), None)


def find_separating_column(body: TableBody, free: list[Column], known: tuple[Column, ...]) -> Column | None:
    """Where stamps repeat, the column that tells the rows apart, whatever it is called."""
    rows = len(body.sample)
    repeats = rows / (_distinct(body, known) or 1)
    if repeats < 1.4:
        # Rows at a longer step repeat only some of the stamps.
        steps = [column for column in free if repeats > 1.005 and words.DURATION.make_up(column.title)]
        return next(
            (one for one in steps if _distinct(body, (one,)) < 4 and _distinct(body, (*known, one)) == rows),
            None,
        )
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


def holds_parts(column: Column) -> bool:
    """Whether it tells tariffs, phases or steps apart. Bare T1 and T2 are as likely to be transformers."""
    if any(known.make_up(column.title) for known in (words.TOTAL, words.DURATION)) or column.name == "phase":
        return True
    return all(words.CLEAR_TARIFF.make_up(cell) or words.PHASE.make_up(cell) for cell in set(column.cells))


class NoLoadError(InputError):
    """A table has no column of load."""


def find_value_columns(free: list[Column], meter: Column | None) -> tuple[list[Column], list[Column]]:
    """The columns that may be load, by their titles, and the registers beside them, to check them against."""
    numbers = [column for column in free if column.kind is Kind.NUMBER and driver_in(column) is None]
    likely = [column for column in numbers if not why_no_load(column)]
    registers = [column for column in likely if words.REGISTER.found_in(column.title)]
    if exact := [column for column in free if column.name == "value"]:
        return exact, [] if meter and meter.name == "meter_id" else registers
    # A word may mislead, as in `Estimated consumption (kWh)`, where no other column could be the load.
    likely = likely or [
        one
        for one in numbers
        if one.unit and why_no_load(one) == _BY_TITLE and not words.NEVER_LOAD.found_in(one.title)
    ]
    if not likely:
        seen = f"among {listed(numbers)}" if numbers else "with numbers"
        raise NoLoadError(f"found no column of load {seen}. Name it with --value-column")
    registers += [column for column in likely if column not in registers and _only_rises(column)]
    likely = [column for column in likely if not words.REGISTER.found_in(column.title)] or likely
    marked = [
        column
        for column in likely
        if column.unit or _has_direction(column) or _says_only_load(column) or is_phase(column.title)
    ]
    # Beside a plain `kWh`, a column of unknown name is no load. Beside `Solar export`, it is one more meter.
    if any(map(_says_only_load, marked)) or len(marked) > len(likely) / 2 or meter:
        kin = {_stem(column) for column in marked}
        likely = [one for one in likely if one in marked or (_stem(one) and _stem(one) in kin)] or likely
    has_energy = any(is_energy(column.unit) for column in likely)
    preferences: list[Callable[[Column], bool]] = [
        lambda column: not meter or bool(column.unit) or words.LOAD.found_in(column.title),
        lambda column: not words.SHARE.found_in(column.title),
        lambda column: not (has_energy and is_power(column.unit)),
    ]
    if {"import", "export"} <= {direction_of(column.title) for column in likely}:
        preferences.append(lambda column: not words.NET.make_up(column.title))
    for prefers in preferences:
        likely = list(filter(prefers, likely)) or likely
    return likely, [column for column in registers if column not in likely]


def _only_rises(column: Column) -> bool:
    numbers = [parse_number(cell) or 0 for cell in column.spread]
    return len(set(numbers)) > 5 and numbers in (sorted(numbers), sorted(numbers, reverse=True))


def _stem(column: Column) -> str:
    """What `Electricity 1` shares with `Electricity 2 returned`."""
    return words.EXPORT.removed_from(re.sub(r"\d", "", without_part(column.title)))


def _says_only_load(column: Column) -> bool:
    return says_only_load(column.title) if words.plain_words(column.title) else column.unit is not None


def _has_direction(column: Column) -> bool:
    return direction_of(column.title) is not None


def why_no_load(column: Column) -> str | None:
    title = column.title
    if not title and column.cells[:3] in (["0", "1", "2"], ["1", "2", "3"]):
        return "the rows' numbers"
    is_constant = len(column.cells) > 9 and len(set(column.cells)) == 1
    if column.name in ("id", "meter_id") or (is_constant and re.fullmatch(r"\d{6,}", column.cells[0])):
        return "an id"
    if words.CALENDAR.make_up(title) and any(map(str.isalpha, title)) and not column.unit:
        return "a part of the calendar"
    if is_other_commodity(f"{title} {column.note}"):
        return "not electricity"
    # (A) is amperes, unless the title has another unit. Then it is a phase.
    if re.search(r"[€$£%]|/ ?[kM]Wh", title) or (re.search(r"[(\[][VA][)\]]", title) and not column.unit):
        return "no load, by its unit"
    plain = words.MISLEADING.removed_from(title) if column.unit else words.plain_words(title)
    return _BY_TITLE if words.NOT_LOAD.found_in(plain) or re.search(r"(?<!\d )\bmin\b", plain) else None
