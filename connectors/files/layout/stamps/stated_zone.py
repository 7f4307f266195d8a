"""Finds the time zone where a table states it."""

from datetime import tzinfo

from kilocast.connectors.files.cells import words
from kilocast.connectors.files.cells.zones import zone_in_text, zone_in_title
from kilocast.connectors.files.layout.columns import TableBody
from kilocast.connectors.files.layout.stamps.parser import StampParser


def stated_zone(body: TableBody, stamp: StampParser) -> tzinfo | None:
    """From the stamp's title, from a line above the header, or from a column that names one zone throughout."""
    above = [
        text
        for cell, following in zip(body.preamble, [*body.preamble[1:], ""], strict=False)
        if words.ZONE.found_in(cell)
        for text in (cell, following)
    ]
    beside = [
        column.cells[0]
        for column in body.columns
        if words.ZONE.make_up(column.title) and len(set(column.cells)) == 1 and "/" in column.cells[0]
    ]
    return zone_in_title(stamp.title) or next(filter(None, map(zone_in_text, above + beside)), None)
