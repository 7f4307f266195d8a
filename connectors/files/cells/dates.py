"""Dates, times of day and ranges of them, in their usual spellings."""

import re
import unicodedata
from datetime import datetime, timedelta, tzinfo
from functools import lru_cache
from typing import NamedTuple

from kilocast.connectors.files.cells import words
from kilocast.connectors.files.cells.zones import offset_named
from kilocast.connectors.files.formulas import plain_text
from kilocast.connectors.files.options import DateOrder

DAY = 86400
YEARS = range(1900, 2200)

# How each month's name begins, in the languages of the titles that are known.
_MONTHS = (
    "jan|ene|gen|jaen", "feb|fev", "mar|maer|mrz|mrt|maa", "apr|avr|abr", "may|mai|mei|mag|maj", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic|des",
)  # fmt: skip
_NAME = r"[^\W\d_]{3,10}"
_WEEKDAY = r"(?:(?:[^\W\d_]{2,3}|[^\W\d_]+(?:day|tag|dag|woch|di|che))\.?,?\s+)??"
_DATE = rf"""
    \d{{4}}[-/.年년]\s?\d\d?[-/.月월]\s?\d\d?[.日일]?
  | \d\d?[-/.]\s?\d\d?[-/.]\s?(?:\d{{4}}|\d\d)\.?
  | \d\d?(?:st|nd|rd|th)?[-/.\s]*(?:de\s)?{_NAME}[-/.,\s]*(?:de\s)?(?:\d{{4}}|\d\d)
  | {_NAME}[-/.\s]+\d\d?(?:st|nd|rd|th)?[-/,\s]+\d{{4}}
  | \d{{4}}[-/\s]{_NAME}[-/\s]\d\d?
  | (?:19|20)\d{{6}}(?=[T\s])
  | (?:\d{{4}}[-/M]\d\d | \d\d?[-/]\d{{4}} | {_NAME}[-.\s]+\d{{4}})$
"""
_TIME = r"""
    (?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?
    \s*(?:(?P<half>[ap])\.?\s?m\b\.?|uhr|h\b)?
    \s*\(?(?P<zone>(?:utc|gmt)?\s?[+-]\d\d?(?::?\d\d)?|z|[a-z]{3,4})?\)?(?:\s?\[[\w/+-]+\]|\s[a-z]{3,4})?
"""
_STAMP = re.compile(
    rf"{_WEEKDAY}(?P<date>{_DATE})(?:(?:T|[\s,_:]+(?:(?:klo?\.?|at|um|-)\s)?){_TIME})?", re.I | re.X
)
_ANY_WEEKDAY = re.compile(
    rf"""(?:(?P<before>[^\W\d_]+(?:-[^\W\d_]+)?)\.?,?\s)?
    (?P<date>\d\d?[-/.]\s?\d\d?[-/.]\s?\d{{4}} | \d{{4}}[-/.]\d\d?[-/.]\d\d? | \d\d?\.?\s{_NAME}\.?\s\d{{4}})
    (?:,?\s?\(?(?P<after>[^\W\d_]+)\.?\)?(?=,?\s|$))?""",
    re.X,
)
_CLOCK = re.compile(_TIME, re.I | re.X)
_TIME_FIRST = re.compile(r"^(\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?),? (.+)", re.I)
_WIDE_DASH = re.compile(r"\s+(?:-|to|bis|tot|à)\s+|\s*[–—~]\s*|(?<=[\dZ])/(?=\d{4}-)")
_TIGHT_DASH = re.compile(r"(.*\d:\d\d|\d\d?)-(\d\d?(?::\d\d){0,2}|\d\d?[./]\d\d?[./]\d{4} .*)")
_LONGEST = 100


class StampParts(NamedTuple):
    """A stamp taken apart. The date is still text, since only the whole file tells the order of its parts."""

    date: str
    seconds: int | None
    offset: tzinfo | None


def split_stamp(cell: str) -> StampParts | None:
    """A date with or without a time, or None."""
    # Dates and times each recur, though whole stamps don't, so the halves are quicker to look up.
    date, _, time = cell.partition(" ")
    if date.isalpha() and len(date) > 3 and _ANY_WEEKDAY.match(cell):
        date, _, time = _without_weekday(cell).partition(" ")
    if time and (day := _split_whole(date)) and day.seconds is None and (clock := split_time(time)):
        return StampParts(day.date, clock.seconds, clock.offset)
    return _split_whole(cell)


@lru_cache(maxsize=1024)
def _split_whole(cell: str) -> StampParts | None:
    text = _TIME_FIRST.sub(r"\2 \1", _tidy(cell))
    found = _STAMP.fullmatch(text) or _STAMP.fullmatch(_without_weekday(text))
    if not found or not any(parse_date(found["date"], order) for order in ("dmy", "mdy", "ymd")):
        return None
    return (
        StampParts(found["date"], None, None) if found["hour"] is None else _with_time(found["date"], found)
    )


def _without_weekday(text: str) -> str:
    """Any word before or after a whole date is taken for its weekday, unless it is known to be something else."""
    found = _ANY_WEEKDAY.match(text)
    word = found and (found["before"] or found["after"])
    is_other = word and any(
        known.found_in(word) for known in (words.SUM, words.BOOKKEEPING, words.START, words.END)
    )
    return found["date"] + text[found.end() :] if found and not is_other else text


@lru_cache(maxsize=4096)
def split_time(cell: str) -> StampParts | None:
    """A time of day from 00:00 to 24:00, or None. A bare number is an hour, or hours and minutes."""
    found = _CLOCK.fullmatch(_tidy(cell))
    return _with_time("", found) if found else None


def split_range(cell: str) -> tuple[str, str] | None:
    """The two ends of what may be a range. `10:00-11:00` may be an offset too: only its column tells."""
    if len(cell) < _LONGEST and cell.count(" - ") == 1:
        start, _, end = cell.strip().partition(" - ")
        return start, end
    text = _tidy(cell)
    ends = _WIDE_DASH.split(text)
    if len(ends) == 2:
        return ends[0], ends[1]
    tight = _TIGHT_DASH.fullmatch(text)
    return (tight[1], tight[2]) if tight else None


def has_date(cell: str) -> bool:
    return bool(split_stamp(cell) or ((ends := split_range(cell)) and split_stamp(ends[0])))


def parse_stamp(cell: str, order: DateOrder) -> datetime | None:
    spelled = split_stamp(cell)
    return join_stamp(spelled.date, spelled, order) if spelled else None


def join_stamp(date: str, time: StampParts, order: DateOrder) -> datetime | None:
    day = parse_date(date, order)
    if day is None:
        return None
    stamp = day + timedelta(0, time.seconds or 0)
    return stamp.replace(tzinfo=time.offset) if time.offset else stamp


@lru_cache(maxsize=4096)
def parse_date(text: str, order: DateOrder) -> datetime | None:
    """Midnight of a date. `order` counts only where the spelling leaves it open. A month is its first day."""
    digits = re.findall(r"\d+", text)
    if name := re.search(_NAME, re.sub(r"(?<=\d)(st|nd|rd|th)", "", text)):
        digits.insert(len(digits) // 2, str(_month_number(name[0])))
        order = "dmy"
    if len(digits) == 1:
        digits = [text[:4], text[4:6], text[6:]]
    elif len(digits) == 2:
        digits = [*sorted(digits, key=len, reverse=True), "1"]
    if len(digits[0]) == 4:
        order = "ymd"
    year, month, day = (digits[order.index(part)] for part in "ymd")
    full_year = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 70 else 1900)
    try:
        return datetime(full_year, int(month), int(day)) if full_year in YEARS and len(day) < 3 else None
    except ValueError:
        return None


def _month_number(name: str) -> int:
    plain = words.without_accents(name.lower())
    return next((number for number, starts in enumerate(_MONTHS, 1) if re.match(starts, plain)), 0)


def _with_time(date: str, found: re.Match[str]) -> StampParts | None:
    hour, minute = int(found["hour"]), int(found["minute"] or 0)
    second = round(float((found["second"] or "0").replace(",", ".")))
    if found["half"] and hour <= 12:
        hour = hour % 12 + (12 if found["half"] in "pP" else 0)
    seconds = hour * 3600 + minute * 60 + second
    offset = offset_named(found["zone"]) if found["zone"] else None
    bad_offset = offset is None and found["zone"] and not found["zone"].isalpha()
    if minute > 59 or second > 60 or seconds > DAY or bad_offset:
        return None
    return StampParts(date, seconds, offset)


def _tidy(cell: str) -> str:
    if len(cell) > _LONGEST:
        cell = cell.strip()[:_LONGEST]
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-")
    return " ".join(plain_text(text.strip()).lstrip("'").split())
