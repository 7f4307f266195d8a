"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata

from kilocast.connectors.files.formulas import plain_text
from kilocast.connectors.files.options import DecimalMark

TYPED = "e0"
"""Ends a number that was never text, so that it reads one way only and says nothing of the decimal mark."""

_BLANKS = {
    "", "-", "--", "---", "–", "—", "?", "na", "n/a", "n/e", "n.a.", "nan", "null", "none", "#n/a", "#nv",
    "\\n", "unknown", "unavailable", "missing",
}  # fmt: skip
_LONGEST = 64
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([ '’.,])(?:\d{2,3}\2)*\d{3})(?:(?!\2)([.,])(\d*))?")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def is_blank(cell: str) -> bool:
    """Whether the cell is empty, or holds one of the usual signs for no value."""
    return cell.strip().lower() in _BLANKS


def parse_number(cell: str, decimal: DecimalMark = "point") -> float | None:
    """The finite number in a cell. `decimal` matters only where one mark stands before three digits.

    >>> parse_number("1.234,5"), parse_number("1,234"), parse_number("1,234", "comma"), parse_number("(2)")
    (1234.5, 1234.0, 1.234, -2.0)
    """
    text = _tidy(cell)
    if _EITHER_WAY.fullmatch(text):
        text = text.replace("," if decimal == "point" else ".", "")
    elif not _PLAIN.fullmatch(text):
        if not (grouped := _GROUPED.fullmatch(text)):
            return None
        text = f"{grouped[1].replace(grouped[2], '')}.{grouped[4] or ''}"
    number = float(text.replace(",", "."))
    return number if math.isfinite(number) else None


def decimal_evidence(cell: str) -> DecimalMark | None:
    """The decimal mark that this number proves, if any."""
    text = _tidy(cell)
    if _EITHER_WAY.fullmatch(text) or text.endswith(TYPED):
        return None
    if _PLAIN.fullmatch(text):
        return "comma" if "," in text else "point" if "." in text else None
    if grouped := _GROUPED.fullmatch(text):
        if grouped[3] == "," or grouped[2] == ".":
            return "comma"
        if grouped[3] == "." or grouped[2] == ",":
            return "point"
    return None


def reads_either_way(cell: str) -> bool:
    return _EITHER_WAY.fullmatch(_tidy(cell)) is not None


def _tidy(cell: str) -> str:
    text = plain_text(cell.strip())
    if len(text) > _LONGEST:
        return ""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
    if text.endswith("-"):
        return "-" + text[:-1]
    if text.startswith("(") and text.endswith(")"):
        return "-" + text[1:-1]
    return text
