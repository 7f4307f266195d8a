"""Excel workbooks."""

import re
import zipfile
from functools import partial
from typing import IO

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from kilocast.connectors.files.cells.dates import has_date
from kilocast.connectors.files.formats.source import BLOCK, Source
from kilocast.connectors.files.formats.table import Line, Score, Table, cell_text
from kilocast.stream.errors import InputError

_MOST_CELLS = 20_000_000
_MOST_TEXT = 2 << 30
_CELL_PLACE = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]*)(\d{1,12})""")
_STRING_COUNT = re.compile(rb"""uniqueCount\s*=\s*["'](\d{1,30})""")


def workbook_table(source: Source, sheet: str | None, score: Score | None) -> Table:
    if source.is_workbook:
        _check_size(source)
    try:
        with source.open() as data, CalamineWorkbook.from_filelike(data) as book:
            sheets = {name: _lines_of(book, name) for name in _sheet_names(book, sheet)}
    except CalamineError as error:
        raise InputError(f"the workbook is damaged or has a password ({error})") from None
    if not sheets:
        raise InputError("the workbook has no visible sheet. Name one with --sheet")
    name = max(sheets, key=lambda name: score(sheets[name][:100])) if score else _sheet_with_readings(sheets)
    return Table(partial(iter, sheets[name]), f"Excel workbook, sheet {name!r}")


def _sheet_names(book: CalamineWorkbook, wanted: str | None) -> list[str]:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if wanted is None:
        return [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    names = [sheet.name for sheet in sheets]
    chosen = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
    if not chosen:
        raise InputError(f"--sheet {wanted!r} is none of its sheets: {', '.join(map(repr, names))}")
    return chosen


def _lines_of(book: CalamineWorkbook, name: str) -> list[Line]:
    rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    return [(number, [cell_text(value) for value in row]) for number, row in enumerate(rows, 1)]


def _sheet_with_readings(sheets: dict[str, list[Line]]) -> str:
    dated = {
        name: sum(any(map(has_date, cells[:30])) for _, cells in lines[:100])
        for name, lines in sheets.items()
    }
    # A cover sheet has a date or two.
    likely = [name for name in sheets if dated[name] >= min(5, max(dated.values())) and sheets[name]]
    if len(likely) > 1:
        raise InputError(
            f"several sheets may hold readings: {', '.join(map(repr, likely))}. Pick one with --sheet"
        )
    return (likely or list(sheets))[0]


def _check_size(source: Source) -> None:
    """Refuse what would exhaust memory: the library lays out each sheet in full, empty cells and all."""
    cells = longest_text = 0
    with source.open() as data, zipfile.ZipFile(data) as archive:
        for name in source.members:
            with archive.open(name) as part:
                area, text = _extent(part)
            cells += area
            if "sharedstrings" in name.lower():
                longest_text = text
    if cells > _MOST_CELLS or cells * longest_text > _MOST_TEXT:
        raise InputError(
            f"the workbook spans over {_MOST_CELLS:,} cells or {_MOST_TEXT >> 30} GB of text. "
            "Save the readings as CSV"
        )


def _extent(part: IO[bytes]) -> tuple[int, int]:
    """The cells that one part of a workbook spans or announces, and its longest stretch of text."""
    rows = columns = announced = longest = 0
    tail = b""
    while block := part.read(BLOCK):
        block = tail + block
        if places := _CELL_PLACE.findall(block):
            rows = max(rows, *(int(row) for _, row in places))
            columns = max(columns, 1, *map(_column_number, {letters for letters, _ in places}))
        else:
            longest = max(longest, *map(len, block.split(b"si>")))
        announced = max([announced, *map(int, _STRING_COUNT.findall(block))])
        tail = block[-64:]
    return max(rows * columns, announced), longest


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters.upper()[:8][::-1]))
