"""Finds the header among titles, export details and rows of units."""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from itertools import dropwhile, islice

from kilocast.connectors.files.cells import words
from kilocast.connectors.files.cells.numbers import is_blank
from kilocast.connectors.files.formats.table import MOST_COLUMNS, Line, Table
from kilocast.connectors.files.formulas import plain_name
from kilocast.connectors.files.layout.columns import (
    MOST_CELLS_OMITTED,
    Column,
    Kind,
    TableBody,
    kind_of,
    make_columns,
    padded,
)
from kilocast.stream.errors import InputError

_ROWS_SEARCHED = 100
COLUMNS_SEARCHED = 40
_SAMPLE_ROWS = 2000
_SAMPLE_CELLS = 200_000


def find_body(table: Table) -> TableBody:
    head = list(islice(_filled(table.lines()), _ROWS_SEARCHED))
    if len(head) < 2:
        raise InputError("it has no rows below a header" if head else "it is empty")
    header, first = (0, 1) if table.titled else _header_and_first_row(head)
    lines = partial(_lines_from, table.lines, head[first][0])
    width = _width(head, header, first)
    rows = islice(_filled(lines()), min(_SAMPLE_ROWS, _SAMPLE_CELLS // width))
    sample = [padded(cells, width) for _, cells in rows]
    above, titles, below = ([""] * width for _ in range(3))
    if header is not None:
        titles = _tidy(head[header][1], width)
        above = _tidy(head[header - 1][1], width) if header else above
        below = _tidy(head[header + 1][1], width) if header + 1 < first else below
    columns = make_columns(_distinct(titles, above), below, sample)
    _fill_late_columns(columns, lines)
    preamble = [
        cell for _, cells in head[: first if header is None else header] for cell in cells if cell.strip()
    ]
    return TableBody(lines, columns, sample, preamble, head[first][0])


def _filled(lines: Iterator[Line]) -> Iterator[Line]:
    return (line for line in lines if any(map(str.strip, line[1])))


def _lines_from(lines: Callable[[], Iterator[Line]], first: int) -> Iterator[Line]:
    return dropwhile(lambda line: line[0] < first, lines())


def _header_and_first_row(head: list[Line]) -> tuple[int | None, int]:
    """Their places in `head`. The header is None if the file has none."""
    kinds = [[kind_of(cell) for cell in cells[:COLUMNS_SEARCHED]] for _, cells in head]
    first = _first_dated_row(kinds)
    if first is None:
        # Stamps that are plain numbers, such as Unix time, are known by their title alone.
        first = next((place for place, row in enumerate(kinds) if row.count(Kind.NUMBER) >= 2), 1)
    used = {index for row in kinds[first:][:20] for index, kind in enumerate(row) if kind is not Kind.EMPTY}
    scores = {place: _likeness_to_header(head[place][1], kinds[place], used) for place in range(first)}
    header = max(reversed(scores), key=scores.__getitem__, default=None)
    if header is None or scores[header] < len(used) / 4:
        return None, first
    # What lies between is a second header row, or data too garbled to look like it.
    below = kinds[header + 1] if header + 1 < first else []
    has_notes = len(below) > 1 and not {Kind.NUMBER, Kind.DATE} & set(below)
    return header, header + 1 + has_notes


def _first_dated_row(kinds: list[list[Kind]]) -> int | None:
    """Where the rows with the commonest pattern of dates begin. Export details have dates too, but elsewhere."""
    patterns = [tuple(index for index, kind in enumerate(row) if kind is Kind.DATE) for row in kinds]
    votes = Counter(
        pattern for pattern, row in zip(patterns, kinds, strict=True) if pattern and Kind.NUMBER in row
    )
    votes = votes or Counter(filter(None, patterns))
    if not votes:
        return None
    usual = max(reversed(votes), key=votes.__getitem__)
    alike = [place for place, pattern in enumerate(patterns) if pattern == usual]
    first = next((place for place in alike if Kind.NUMBER in kinds[place]), alike[0])
    if len(alike) < (len(kinds) - first) / 5:
        return None
    # An export detail can have the very pattern of the data. Then the header follows it.
    for place in range(first, min(first + 20, len(kinds) - 1)):
        if _is_header_of(kinds[place], kinds[place + 1], usual) and patterns[place + 1] == usual:
            has_header = any(_is_header_of(row, kinds[first], usual) for row in kinds[:first])
            return first if has_header else place + 1
    while first and patterns[first - 1] == usual:
        first -= 1
    return first


def _is_header_of(row: list[Kind], data: list[Kind], dates: tuple[int, ...]) -> bool:
    needed = [*dates, *(index for index, kind in enumerate(data) if kind is Kind.NUMBER)]
    return all(index < len(row) and row[index] is Kind.TEXT for index in needed)


def _likeness_to_header(cells: list[str], kinds: list[Kind], used: set[int]) -> float:
    weights = {Kind.TEXT: 1.0, Kind.TIME: 1.0, Kind.NUMBER: 0.6, Kind.DATE: -1.0, Kind.EMPTY: 0.0}
    score = sum(weights[kind] for index, kind in enumerate(kinds) if index in used)
    titles = [cell for index, cell in enumerate(cells[:COLUMNS_SEARCHED]) if index in used]
    return score + 0.5 * any(map(words.TIME.found_in, titles)) + 0.25 * any(map(words.LOAD.found_in, titles))


def _width(head: list[Line], header: int | None, first: int) -> int:
    widths = sorted(len(cells) for _, cells in head[first:])
    width = widths[(len(widths) - 1) // 2] if header is None else len(head[header][1])
    if width > MOST_COLUMNS:
        raise InputError(f"it has over {MOST_COLUMNS:,} columns")
    return width


def _tidy(cells: list[str], width: int) -> list[str]:
    return [
        plain_name(" ".join(cell.replace("\ufeff", "").split())).removeprefix("# ")
        for cell in padded(cells, width)
    ]


def _distinct(titles: list[str], above: list[str]) -> list[str]:
    """Tell equal titles apart by the group name above them, which a merged cell leaves in its first column."""
    counts = Counter(titles)
    groups: list[str] = []
    for over in above:
        groups.append(over or "".join(groups[-1:]))
    named = Counter(zip(groups, titles, strict=True))
    return [
        f"{group} {title}".strip()
        if title and (named[group, title] < counts[title] or words.OTHER_COMMODITY.make_up(over))
        else title or over
        for title, over, group in zip(titles, above, groups, strict=True)
    ]


def _fill_late_columns(columns: list[Column], lines: Callable[[], Iterator[Line]]) -> None:
    """Look further down for the cells of columns that start empty, as a meter does that was fitted later."""
    waiting = [column for column in columns if column.title and not column.cells]
    for _, cells in lines() if waiting else ():
        if len(cells) < len(columns) - MOST_CELLS_OMITTED:
            continue
        for column in waiting:
            if column.index < len(cells) and cells[column.index] and not is_blank(cells[column.index]):
                column.cells.append(cells[column.index].strip())
        waiting = [column for column in waiting if len(column.cells) < 50]
        if not waiting:
            return
