"""What the title of a column, or the label of a row, says of its channel."""

import re
from typing import Literal

from kilocast.connectors.files.cells import words

Direction = Literal["import", "export"]

# An OBIS code such as 1.8.2 gives the quantity, the kind of register and the tariff.
_OBIS = re.compile(r"(?<![\d.])0?([1-8])\.(?:8|9|29)\.(\d)(?![\d.])")
# The Australian market's suffixes: E is taken from the grid, B is fed in, Q and K are reactive.
_SUFFIX = re.compile(r"([EBQK])\d")


def direction_of(label: str, coded: bool = False) -> Direction | None:
    """With `coded`, E1 and B1 are channels. As titles of columns they could well be buildings."""
    if obis := _OBIS.search(label):
        return "import" if obis[1] == "1" else "export" if obis[1] == "2" else None
    if coded and (suffix := _SUFFIX.fullmatch(label)):
        return "import" if suffix[1] == "E" else "export" if suffix[1] == "B" else None
    if words.EXPORT.found_in(label) or re.search(r"\bA-(?!\w)|(?<!\w)-A\b", label):
        return "export"
    return "import" if words.IMPORT.found_in(label) or re.search(r"\bA\+|\+A\b", label) else None


def is_market_suffix(label: str) -> bool:
    return _SUFFIX.fullmatch(label) is not None


def is_tariff(label: str) -> bool:
    obis = _OBIS.search(label)
    return obis[2] != "0" if obis else words.TARIFF.found_in(label)


def is_reactive_label(label: str) -> bool:
    obis = _OBIS.search(label)
    return int(obis[1]) > 2 if obis else words.REACTIVE.found_in(label)


def without_tariff(label: str) -> str:
    """What the tariff registers of one channel, and their total, have in common."""
    rest = words.TARIFF.removed_from(_OBIS.sub("", label))
    return words.TOTAL.removed_from(rest)
