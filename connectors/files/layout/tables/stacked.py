"""Finds tables that stand one under another, each below a header or a heading of its own."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

from kilocast.connectors.files.cells import words
from kilocast.connectors.files.cells.dates import has_date
from kilocast.connectors.files.cells.labels import direction_of, is_other_commodity
from kilocast.connectors.files.cells.units import unit_in
from kilocast.connectors.files.formats.table import Line, Table
from kilocast.connectors.files.formulas import plain_name
from kilocast.connectors.files.layout.columns import Kind, TableBody, kind_of
from kilocast.connectors.files.layout.header import COLUMNS_SEARCHED, find_body
from kilocast.stream.errors import InputError

_MOST_TABLES = 100
_MOST_LINES_ABOVE = 50
_NAME_OF_METER = re.compile(rf"(?:{words.METER.pattern}|{words.SUPPLY_POINT.pattern})(?: \w+){{1,2}}")
_DATE_OR_PAGE = re.compile(r"\d+[-/.]\w+[-/.]\d+(?:[ T]\d\d?:[\d:]+)?|\b(?:page|seite|pagina) ?\d.*", re.I)


@dataclass
class _Block:
    """A run of rows with stamps."""

    header: Line | None
    heading: list[str]
    start: int
    """The line of its own header, or else of its first row."""
    rows: int = 0
    stamps: set[int] = field(default_factory=set)


def stacked_tables(file: Table) -> list[TableBody]:
    """Nothing if the file is one table. Blocks with the same titles and label, as of pages or days, are one."""
    blocks = [] if file.titled else _blocks(file)
    tables: dict[tuple[str, str], list[int]] = defaultdict(list)
    for place, (block, label) in enumerate(zip(blocks, _labels(blocks), strict=True)):
        tables[_text(block.header[1] if block.header else []).casefold(), label].append(place)
    if len(tables) > _MOST_TABLES:
        raise InputError(
            f"it holds over {_MOST_TABLES} different tables. Split it, or make one table of them"
        )
    if len(tables) < 2:
        return []
    bodies = []
    for (_, label), places in tables.items():
        first = blocks[places[0]]
        # What lies between two blocks goes with the upper one, which so reports it as skipped.
        edges = {blocks[place].start: place in places for place in range(len(blocks))}
        headers = {block.header[0] for block in blocks if block.header}
        lines = partial(_lines, file.lines, first.header, edges, headers)
        if first.header or first.rows > 1:
            body = find_body(replace(file, lines=lines))
            bodies.append(replace(body, label=label, preamble=[*blocks[0].heading, *first.heading]))
    return bodies


def _blocks(file: Table) -> list[_Block]:
    blocks: list[_Block] = []
    above: list[Line] = []
    places: list[int] = []
    for number, cells in file.lines():
        if not (places and places[0] < len(cells) and has_date(cells[places[0]])):
            kinds = [kind_of(cell) for cell in cells[:COLUMNS_SEARCHED]]
            if Kind.DATE not in kinds or (Kind.NUMBER not in kinds and kinds[0] is not Kind.DATE):
                if any(map(str.strip, cells)):
                    above, places = [*above[-_MOST_LINES_ABOVE:], (number, cells)], []
                continue
            places = [at for kind in (Kind.DATE, Kind.TIME) for at, its in enumerate(kinds) if its is kind]
            if above or not blocks:
                blocks.append(_new_block(above, number, places[0], blocks[-1].header if blocks else None))
                above = []
            titles = blocks[-1].header[1][:COLUMNS_SEARCHED] if blocks[-1].header else []
            places += [at for at, title in enumerate(titles) if words.PERIOD.make_up(title)]
        blocks[-1].rows += 1
        blocks[-1].stamps.add(hash(tuple(cells[at] for at in places if at < len(cells))))
    return blocks


def _new_block(above: list[Line], first_row: int, date_place: int, last_header: Line | None) -> _Block:
    def likeness_to_header(line: Line) -> int:
        titles = [cell for cell in line[1][:COLUMNS_SEARCHED] if cell.strip()]
        over_dates = "".join(line[1][date_place : date_place + 1])
        if len(titles) < 2 or kind_of(over_dates) is not Kind.TEXT or any(map(has_date, titles)):
            return 0
        says_load = any(unit_in(title) or words.LOAD.found_in(title) for title in titles)
        return 2 * words.TIME.found_in(over_dates) + says_load or int(last_header is None)

    header = max(filter(likeness_to_header, reversed(above)), key=likeness_to_header, default=None)
    start = header[0] if header else first_row
    heading = [_text(cells) for number, cells in above if number < start and not _is_footer(cells)]
    return _Block(header or last_header, list(filter(None, heading)), start)


def _is_footer(cells: list[str]) -> bool:
    return any(map(words.TOTAL.found_in, cells)) and Kind.NUMBER in map(kind_of, cells)


def _text(cells: list[str]) -> str:
    return " ".join(_DATE_OR_PAGE.sub("", plain_name(" ".join(cells[:COLUMNS_SEARCHED])[:500])).split())


def _labels(blocks: list[_Block]) -> list[str]:
    """The lines of the headings that differ say what each block holds, unless they only name its page or period."""
    stamps = sum(len(block.stamps) for block in blocks)
    repeats = stamps - len(set().union(*(block.stamps for block in blocks)))
    # The first heading begins with that of the whole file.
    depth = min((len(block.heading) for block in blocks if block.heading), default=0)
    headings = [block.heading[-depth:] for block in blocks]
    common = set.intersection(*map(set, headings or [[]]))
    labels = [" ".join(line for line in heading if line not in common) for heading in headings]
    # Stamps that repeat within a block are told apart by a column.
    cover_one_time = repeats > len(blocks) and stamps >= 0.9 * sum(block.rows for block in blocks)
    return labels if cover_one_time or (all(labels) and _name_meters(labels)) else [""] * len(blocks)


def _name_meters(labels: list[str]) -> bool:
    """As `Meter: Hall` does, or `Gas` after `Electricity`, but not `Meter readings for May`."""
    kinds = {(is_other_commodity(label), direction_of(label) == "export") for label in labels}
    return len(kinds) > 1 or all(
        _NAME_OF_METER.fullmatch(words.plain_words(label)) and not words.REGISTER.found_in(label)
        for label in labels
    )


def _lines(
    lines: Callable[[], Iterator[Line]], header: Line | None, edges: dict[int, bool], headers: set[int]
) -> Iterator[Line]:
    """`edges` has the line at which each block starts, and whether it is one of this table's."""
    yield from filter(None, [header])
    is_own = False
    for line in lines():
        if (is_own := edges.get(line[0], is_own)) and line[0] not in headers:
            yield line
