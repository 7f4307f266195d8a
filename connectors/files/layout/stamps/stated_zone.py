"""Finds the time zone where a table states it."""

from datetime import tzinfo

from kilocast.connectors.files.cells import words
from kilocast.connectors.files.cells.words import Words
from kilocast.connectors.files.cells.zones import offset_named, zone_in_text, zone_in_title
from kilocast.connectors.files.layout.columns import TableBody
from kilocast.connectors.files.layout.stamps.parser import StampParser

# Market operators that keep standard time all year and stamp ends, known by the stamp's title and another.
_PUBLISHERS = (
    (
        Words("settlement_date interval_date_time"),
        Words("region region_id duid total_demand rrp"),
        "+10:00",
    ),  # AEMO
    (Words("hour"), Words("ontario_demand"), "-05:00"),  # IESO
)


def stated_zone(body: TableBody, stamp: StampParser) -> tzinfo | None:
    """From the stamp's title, a line above the header, a column that names one zone, or the publisher's custom."""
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
    found = (zone_in_title(stamp.title), *map(zone_in_text, above + beside), market_time(body, stamp))
    return next(filter(None, found), None)


def market_time(body: TableBody, stamp: StampParser) -> tzinfo | None:
    """The clock of the market operator that published the table, if it is one of those known."""
    titles = " ".join(column.title for column in body.columns[:20])
    # Britain has settlement dates too, but numbers their periods in local time.
    if "period" in stamp.title.lower():
        return None
    fitting = (
        offset for own, other, offset in _PUBLISHERS if own.found_in(stamp.title) and other.found_in(titles)
    )
    return next(map(offset_named, fitting), None)
