"""Settles whether 1,234 is a little over one or over a thousand."""

from collections import Counter
from collections.abc import Iterable
from typing import cast

from kilocast.connectors.files.cells.numbers import decimal_evidence, reads_either_way
from kilocast.connectors.files.layout.columns import Column, TableBody
from kilocast.connectors.files.options import DecimalMark
from kilocast.stream.errors import InputError

_ENOUGH = 20


class _Evidence:
    def __init__(self, cells: Iterable[str] = ()) -> None:
        self.votes: Counter[str] = Counter()
        self.doubtful = ""
        self.has_small_wholes = False
        for cell in cells:
            self.add(cell)
            if self.votes.total() >= _ENOUGH:
                break

    def add(self, cell: str) -> None:
        if cell.isdigit():
            self.has_small_wholes |= len(cell) == 3
        elif mark := decimal_evidence(cell):
            self.votes[mark] += 1
        elif reads_either_way(cell):
            self.doubtful = cell.strip()


def find_decimal_marks(
    body: TableBody, columns: list[Column], separator: str | None
) -> dict[int, DecimalMark]:
    """Each column's mark, by its index: from its own numbers, else from those of the others, else by custom."""
    evidence = {
        column: _Evidence(cell.removesuffix(column.suffix) for cell in column.cells) for column in columns
    }
    unsure = [column for column in columns if not evidence[column].votes]
    if separator in (",", None) and not any("," in cell for column in columns for cell in column.cells):
        unsure = []
    for _, cells in body.lines() if unsure else ():
        for column in unsure:
            if column.index < len(cells):
                evidence[column].add(cells[column.index].strip().removesuffix(column.suffix))
        if not (unsure := [column for column in unsure if evidence[column].votes.total() < _ENOUGH]):
            break
    of_file = sum((found.votes for found in evidence.values()), Counter[str]())
    return {column.index: _mark(column, found, of_file, separator) for column, found in evidence.items()}


def _mark(column: Column, found: _Evidence, of_file: Counter[str], separator: str | None) -> DecimalMark:
    if votes := found.votes or of_file:
        return cast(DecimalMark, votes.most_common(1)[0][0])
    if not found.doubtful:
        return "point"
    # Beside 987, and with never a 1.23, the number 1.234 may well be over a thousand.
    if "." in found.doubtful and (separator == "," or (separator != ";" and not found.has_small_wholes)):
        return "point"
    if "," in found.doubtful and separator == ";" and not found.has_small_wholes:
        return "comma"
    raise InputError(
        f"in {column}, the mark in {found.doubtful!r} may be the decimal mark or may group thousands. "
        "Give the decimal mark with --decimal point or --decimal comma"
    )
