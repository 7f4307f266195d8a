"""Time zones and offsets, as flags, titles and stamps name them."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, available_timezones

from kilocast.stream.errors import InputError

# CST and IST each mean several zones. A stamp with a name that is not here is read as local time.
_HOURS_AHEAD = {
    "Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2,
    "EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7,
    "AEST": 10, "AEDT": 11, "JST": 9, "KST": 9,
}  # fmt: skip
_OFFSET = re.compile(r"(?:UTC|GMT)?\s?([+-])(\d\d?):?([0-5]\d)?")
# In a title, these stand for the zone with its summer time.
_ZONE_IN_TITLE = {
    "CET": "Europe/Brussels",
    "MEZ": "Europe/Berlin",
    "EET": "Europe/Athens",
    "WET": "Europe/Lisbon",
    "EPT": "America/New_York",
    "CPT": "America/Chicago",
    "NEM TIME": "Australia/Brisbane",
    "PPT": "America/Los_Angeles",
    "UNIVERSAL TIME": "UTC",
    "ZULU": "UTC",
    "GMT/BST": "Europe/London",
}
_TITLE = re.compile(
    r"(?<![A-Z])(?:GMT/BST|(?:UTC|GMT)\s?[+-]\d\d?(?::?\d\d)?|UTC|GMT|CET|MEZ|EET|WET|[ECP]PT|AEST(?!/)|NEM TIME"
    r"|UNIVERSAL TIME|ZULU|(?<=\()Z(?=\)))(?![A-Z])"
)
# As in `UTC+1/UTC+2`, which is local time.
_TWO_OFFSETS = re.compile(r"[+-]\d[\d:]* ?/ ?(?:UTC|GMT)?[+-]\d", re.I)
# People write EST both for standard time and for whatever the clocks in the east show.
_STANDARD_TIME = re.compile(
    r"(?<![A-Za-z])(A?[ECMP]ST|LST|(?i:standard time|normalzeit|winterzeit"
    r"|(?:no|without|ohne) (?:dst|daylight savings?|summer time|sommerzeit)))(?![A-Za-z/])"
)


@lru_cache(maxsize=256)
def offset_named(text: str) -> tzinfo | None:
    """The fixed offset in text such as `+01:00`, `UTC-5` or `CEST`."""
    name = text.upper()
    if name in _HOURS_AHEAD:
        return timezone(timedelta(hours=_HOURS_AHEAD[name]))
    found = _OFFSET.fullmatch(name)
    if not found or int(found[2]) > 14:
        return None
    ahead = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
    return timezone(-ahead if found[1] == "-" else ahead)


def zone_named(name: str) -> tzinfo:
    """An IANA zone, in any letter case, or an offset such as `+01:00`."""
    name = name.strip()
    if _OFFSET.fullmatch(name.upper()) and (offset := offset_named(name)):
        return offset
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        known = {known.lower(): known for known in available_timezones()}.get(name.lower())
    if known is None:
        raise InputError(f"{name!r} is no time zone. Give a name such as Europe/Berlin or America/Chicago")
    return ZoneInfo(known)


def zone_in_title(title: str) -> tzinfo | None:
    """The zone that a title such as `Time (CET)` or `HourUTC` names."""
    found = _TITLE.search(re.sub(r"(?<=[a-z])(?=[A-Z]{3})", " ", title).upper())
    if not found or _TWO_OFFSETS.search(title):
        return None
    return ZoneInfo(_ZONE_IN_TITLE[found[0]]) if found[0] in _ZONE_IN_TITLE else offset_named(found[0])


def zone_in_text(text: str) -> tzinfo | None:
    """The zone in a cell such as `UTC`, `+01:00` or `Time zone: Europe/Oslo`."""
    names = re.findall(r"[A-Z][A-Za-z]+(?:/[A-Za-z_+\d-]+)+", text[:200])
    if known := names and [name for name in names if name in available_timezones()]:
        return ZoneInfo(known[0])
    return zone_in_title(text[:200]) or offset_named(text.strip())


def standard_offset(zone: tzinfo, year: int) -> timedelta:
    return min(datetime(year, month, 1, tzinfo=zone).utcoffset() or timedelta() for month in (1, 7))


def standard_time_in(title: str, preamble: list[str]) -> tuple[str, timedelta | None] | None:
    """The words for standard time in a stamp's title or above the header, and their offset if they have one."""
    # A name after a time of day is that of the export's own stamp.
    texts = [title, *(cell for cell in preamble if not re.search(r"\d:\d\d", cell))]
    if not (found := next(filter(None, map(_STANDARD_TIME.search, texts)), None)):
        return None
    offset = offset_named(found[0])
    return found[0], offset.utcoffset(None) if offset else None
