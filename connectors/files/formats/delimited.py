"""CSV and its kin, with any usual separator."""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice

from kilocast.connectors.files.cells.dates import has_date
from kilocast.connectors.files.cells.numbers import parse_number
from kilocast.connectors.files.formats.source import Source
from kilocast.connectors.files.formats.table import Line
from kilocast.connectors.files.formats.text import text_lines

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_MOST_LINES_IN_A_CELL = 6


def find_separator(head: list[str]) -> str:
    """The separator that cuts the first lines into the most dates and numbers."""
    if declared := re.fullmatch(r'"?sep=([\t;|,])"?', head[0].strip(" \r\n"), re.I):
        return declared[1]

    def sense(separator: str) -> tuple[int, float]:
        rows = [cells[:30] for _, cells in split_lines(head[-25:], separator) if len(cells) > 1]
        dated = sum(any(map(has_date, cells)) for cells in rows)
        cells = [cell for cells in rows for cell in cells if cell.strip()]
        return dated, sum(parse_number(cell) is not None for cell in cells) / (len(cells) or 1) * len(rows)

    return max(SEPARATORS, key=sense)


def delimited_lines(source: Source, encoding: str, separator: str) -> Iterator[Line]:
    return split_lines(text_lines(source, encoding), separator)


def split_lines(lines: Iterable[str], separator: str) -> Iterator[Line]:
    """Cut lines into cells. Unlike with `csv.reader`, a stray quote spoils one row and not all that follow."""
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        if '"' not in line:
            yield number, line.rstrip("\r\n").split(separator)
        elif line.count('"') % 2 == 0:
            yield number, _unquote(line, separator)
        else:
            yield from _with_open_quote(deque([(number, line)]), numbered, separator)


def _with_open_quote(
    held: deque[tuple[int, str]], following: Iterator[tuple[int, str]], separator: str
) -> Iterator[Line]:
    while held:
        number, line = held.popleft()
        if line.count('"') % 2 and re.search(rf'(^|[{separator}]) *"', line):
            held.extend(islice(following, _MOST_LINES_IN_A_CELL - len(held)))
            closing = next((place for place, (_, text) in enumerate(held, 1) if text.count('"') % 2), 0)
            line += "".join(held.popleft()[1] for _ in range(closing))
        yield number, _unquote(line, separator)


def _unquote(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line.rstrip("\r\n")], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]
