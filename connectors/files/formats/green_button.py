"""Green Button XML: an Atom feed whose entries point at each other by links."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from decimal import Decimal
from functools import partial
from xml.etree.ElementTree import Element, ParseError
from zoneinfo import ZoneInfo

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from kilocast.connectors.files.formats.source import Source
from kilocast.connectors.files.formats.table import Table, cell_text
from kilocast.stream.errors import InputError

_DEEPEST = 40
_UNITS = {
    "72": "Wh", "38": "W", "73": "varh", "63": "var", "71": "VAh", "61": "VA",
    "169": "therm", "42": "m3", "119": "ft3", "128": "gal",
}  # fmt: skip
_DIRECTIONS = {"1": "import", "19": "export", "4": "net"}
_NORTH_AMERICAN_SUMMER = "360E2000"
_NORTH_AMERICAN_ZONES = {
    -4: "Halifax",
    -5: "New_York",
    -6: "Chicago",
    -7: "Denver",
    -8: "Los_Angeles",
    -9: "Anchorage",
}
_KINDS = ("UsagePoint", "MeterReading", "ReadingType", "LocalTimeParameters", "IntervalBlock")


@dataclass
class _Entry:
    kind: str = ""
    address: str = ""
    related: list[str] = field(default_factory=list)
    fields: dict[str, str] = field(default_factory=dict)
    readings: list[tuple[str, str, str]] = field(default_factory=list)

    def owns(self, other: "_Entry") -> bool:
        return any(
            link and f"{other.address}/".startswith(f"{link}/") for link in (self.address, *self.related)
        )


def green_button_table(source: Source) -> Table:
    try:
        with source.open() as data:
            entries = list(_entries(iterparse(data, events=("start", "end"))))
    except DefusedXmlException:
        raise InputError("the XML declares entities, as XML bombs do. Green Button files have none") from None
    except (ParseError, LookupError, ValueError) as error:
        raise InputError(f"the XML cannot be read: {error}") from None
    by_kind = {kind: [entry for entry in entries if entry.kind == kind] for kind in _KINDS}
    if not any(block.readings for block in by_kind["IntervalBlock"]):
        raise InputError(
            "it is XML or HTML, but has no Green Button IntervalReading. Export the readings as CSV"
        )
    zone = _zone(by_kind["LocalTimeParameters"])
    lines = list(enumerate(_rows(by_kind)))
    return Table(
        partial(iter, lines), "Green Button XML (a line is an IntervalReading)", titled=True, zone=zone
    )


def _entries(events: Iterable[tuple[str, Element]]) -> Iterator[_Entry]:
    entry = _Entry()
    parents: list[Element] = []
    for event, element in events:
        name = element.tag.rpartition("}")[2]
        if event == "start":
            parents.append(element)
            if len(parents) > _DEEPEST:
                raise ValueError(f"it is nested over {_DEEPEST} deep")
            if name == "entry":
                entry = _Entry()
            elif name == "IntervalReading":
                entry.fields.pop("value", None)
                entry.fields.pop("start", None)
            continue
        _note(entry, name, element)
        parents.pop()
        if parents:
            parents[-1].clear()
        if name == "entry" or (not parents and entry.kind):
            yield entry
            entry = _Entry()


def _note(entry: _Entry, name: str, element: Element) -> None:
    if name in _KINDS:
        entry.kind = name
    elif name == "IntervalReading":
        fields = entry.fields
        entry.readings.append((fields.get("start", ""), fields.get("duration", ""), fields.get("value", "")))
    elif name == "link" and element.get("rel") == "self":
        entry.address = element.get("href", "").rstrip("/")
    elif name == "link" and element.get("rel") == "related":
        entry.related.append(element.get("href", "").rstrip("/"))
    else:
        entry.fields[name] = (element.text or "").strip()


def _rows(by_kind: dict[str, list[_Entry]]) -> Iterator[list[str]]:
    yield ["usage point", "channel", "unit", "start", "end", "value"]
    titles = Counter(point.fields.get("title") for point in by_kind["UsagePoint"])
    for block in by_kind["IntervalBlock"]:
        point = _owner(by_kind["UsagePoint"], block) or _Entry()
        title = point.fields.get("title")
        meter = title if title and titles[title] == 1 else point.address.rpartition("/")[2] or "meter"
        kind = _reading_type(by_kind, block)
        channel = _DIRECTIONS.get(kind.get("flowDirection", "1"), "other")
        unit = _UNITS.get(kind.get("uom", ""), "")
        power = _whole(kind.get("powerOfTenMultiplier", ""), 2) or 0
        for start, duration, value in block.readings:
            yield [meter, channel, unit, *_interval(start, duration), _scaled(value, power)]


def _owner(candidates: list[_Entry], entry: _Entry) -> _Entry | None:
    return (
        candidates[0] if len(candidates) == 1 else next((one for one in candidates if one.owns(entry)), None)
    )


def _reading_type(by_kind: dict[str, list[_Entry]], block: _Entry) -> dict[str, str]:
    kinds = by_kind["ReadingType"]
    if len(kinds) > 1:
        reading = _owner(by_kind["MeterReading"], block) or _Entry()
        kinds = [kind for kind in kinds if kind.address in reading.related]
        if len(kinds) != 1:
            raise InputError(f"no link says which ReadingType, and so which unit, {block.address!r} has")
    return kinds[0].fields if kinds else {}


def _whole(text: str, most_digits: int) -> int | None:
    found = re.fullmatch(rf"([+-]?\d{{1,{most_digits}}})(\.0*)?", text)
    return int(found[1]) if found else None


def _interval(start: str, duration: str) -> tuple[str, str]:
    begins = _whole(start, 10)
    if begins is None:
        return start, ""
    first = datetime.fromtimestamp(begins, UTC)
    return first.isoformat(), (first + timedelta(seconds=_whole(duration, 9) or 0)).isoformat()


def _scaled(value: str, power: int) -> str:
    return (
        cell_text(float(Decimal(value).scaleb(power)))
        if re.fullmatch(r"[+-]?\d{1,30}(\.\d{0,30})?", value)
        else value
    )


def _zone(parameters: list[_Entry]) -> tzinfo | None:
    fields = parameters[0].fields if parameters else {}
    offset = _whole(fields.get("tzOffset", ""), 5)
    if offset is None or abs(offset) > 14 * 3600:
        return None
    has_summer = (
        fields.get("dstStartRule", "").upper() == _NORTH_AMERICAN_SUMMER and fields.get("dstOffset") == "3600"
    )
    if has_summer and offset % 3600 == 0 and (city := _NORTH_AMERICAN_ZONES.get(offset // 3600)):
        return ZoneInfo(f"America/{city}")
    return timezone(timedelta(seconds=offset))
