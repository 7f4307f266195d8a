"""A table's columns: what each is called and what kind of cells it holds."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeVar

from kilocast.connectors.files.cells.dates import has_date, split_range, split_time
from kilocast.connectors.files.cells.numbers import is_blank, parse_number
from kilocast.connectors.files.cells.units import suffix_of, unit_in
from kilocast.connectors.files.formats.table import Line
from kilocast.stream.errors import InputError

T = TypeVar("T")

_CELLS_JUDGED = 40
# A row may leave out its last empty cells. Without a bound, a small file could stand for a vast one.
MOST_CELLS_OMITTED = 500


class Kind(Enum):
    EMPTY = auto()
    NUMBER = auto()
    DATE = auto()
    TIME = auto()
    TEXT = auto()


@lru_cache(maxsize=2048)
def kind_of(cell: str) -> Kind:
    if is_blank(cell):
        return Kind.EMPTY
    if parse_number(cell.strip().removesuffix(suffix_of(cell))) is not None:
        return Kind.NUMBER
    if has_date(cell):
        return Kind.DATE
    ends = split_range(cell)
    return Kind.TIME if all(map(split_time, ends or (cell,))) else Kind.TEXT


@dataclass(frozen=True, eq=False)
class Column:
    index: int
    number: int
    """Its place in the file, from 1."""
    title: str
    note: str
    """What a second header row, such as one of units, says of it."""
    cells: list[str]
    """Some of its cells, trimmed, none blank."""

    @cached_property
    def kind(self) -> Kind:
        kinds = Counter(map(kind_of, self.spread))
        return kinds.most_common(1)[0][0] if kinds else Kind.EMPTY

    @cached_property
    def spread(self) -> list[str]:
        return self.cells[:: len(self.cells) // _CELLS_JUDGED + 1]

    @cached_property
    def suffix(self) -> str:
        """The unit that stands after each number, if one does."""
        return Counter(map(suffix_of, self.spread or [""])).most_common(1)[0][0]

    @cached_property
    def unit(self) -> str | None:
        return unit_in(self.title) or unit_in(self.note) or unit_in(self.suffix)

    @property
    def name(self) -> str:
        return re.sub(r"[\s_-]+", "_", self.title.lower())

    @property
    def with_number(self) -> str:
        return f"{self} (number {self.number})"

    def mostly(self, test: Callable[[str], object]) -> bool:
        return sum(bool(test(cell)) for cell in self.spread) > 0.7 * len(self.spread)

    def __str__(self) -> str:
        return repr(self.title[:120]) if self.title else f"column {self.number}"


class DayRows(NamedTuple):
    """What is kept of a table that had a row per day."""

    step: int
    span: str
    """The columns that were intervals."""
    totals: list[str]
    """The cells of a column of the days' totals."""


@dataclass(frozen=True, eq=False)
class TableBody:
    """A table below its header."""

    lines: Callable[[], Iterator[Line]]
    columns: list[Column]
    sample: list[list[str]]
    """The first rows, each as wide as `columns`."""
    preamble: list[str]
    """The cells above the header."""
    first_line: int
    label: str = ""
    """The heading that tells it from other tables with the same titles."""
    day_rows: DayRows | None = None

    def rows(self) -> Iterator[list[str]]:
        """Every row, as wide as `columns`."""
        return (padded(cells, len(self.columns)) for _, cells in self.lines())

    def distinct(self, *columns: Column) -> int:
        """How many different rows these columns have in the sample."""
        return len({tuple(row[column.index] for column in columns) for row in self.sample})

    def column(self, wanted: str, flag: str) -> Column:
        """The column that the user named."""
        if len(named := columns_named(self.columns, wanted)) != 1:
            raise no_single_column(flag, wanted, self.columns)
        return named[0]

    def __str__(self) -> str:
        return f"the table at line {self.first_line}, column {self.columns[0].number}"


def columns_named(columns: list[Column], wanted: str) -> list[Column]:
    text = wanted.strip().casefold()
    return (
        [column for column in columns if column.title.casefold() in (text, f"extras.{text}")]
        or [column for column in columns if str(column.number) == text]
        or [column for column in columns if text in column.title.casefold()]
    )


def no_single_column(flag: str, wanted: str, columns: list[Column]) -> InputError:
    return InputError(
        f"{flag} {wanted!r} names no single column; give its number from 1. The columns are {listed(columns)}"
    )


def make_columns(titles: Sequence[str], notes: Sequence[str], sample: list[list[str]]) -> list[Column]:
    return [
        Column(
            index, index + 1, title, note, [row[index].strip() for row in sample if not is_blank(row[index])]
        )
        for index, (title, note) in enumerate(zip(titles, notes, strict=True))
    ]


def padded(cells: list[str], width: int) -> list[str]:
    return cells[:width] + [""] * (width - len(cells))


def preferred(candidates: list[T], *preferences: Callable[[T], bool]) -> list[T]:
    """Narrow them by each preference in turn, unless none would be left."""
    for prefers in preferences:
        candidates = list(filter(prefers, candidates)) or candidates
    return candidates


def listed(things: Iterable[object], most: int = 12) -> str:
    names = [repr(thing[:120]) if isinstance(thing, str) else str(thing) for thing in things]
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")
