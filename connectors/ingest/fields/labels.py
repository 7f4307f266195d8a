"""What the text around a value says of it: its unit, its direction, or that it is no electric load at all."""

import re
from functools import lru_cache
from typing import NamedTuple

from kilocast.connectors.files.cells import words
from kilocast.connectors.files.cells.labels import direction_of
from kilocast.connectors.files.cells.units import is_reactive, names_other_commodity
from kilocast.connectors.files.cells.words import Words, plain_words
from kilocast.connectors.ingest.fields.names import AnyOf, is_register, measure_of, says_load, unit_of

_OTHER = AnyOf(
    words.OTHER_COMMODITY,
    words.TEMPERATURE,
    words.HUMIDITY,
    words.IRRADIANCE,
    words.WIND_SPEED,
    words.REACTIVE,
    Words("""heat steam volt* amps ampere* current(?!_(?:power|load|demand|consum|usage)) frequency factor pf
    apparent pressure price cost monetary forecast battery rssi signal strength linkquality uptime co2
    illuminance availability online lwt"""),
)
_ABOUT = AnyOf(
    words.LOAD,
    Words("l# phase a b c meter sensor level natural hot cold district outdoor indoor device internal rms"),
)
_OTHER_UNITS = re.compile(r"[mk]?V|m?A|k?VA|Hz|[°º] ?[CF]|%|h?Pa|m?bar|dBm?|lx|ppm|[lL]|W/m.|€|\$|EUR|USD")


class Quantity(NamedTuple):
    # The text that shows it to be something else.
    other: str | None = None
    unit: str | None = None
    measure: str | None = None
    direction: str | None = None
    is_register: bool = False


@lru_cache(maxsize=4096)
def quantity_of(name: str, labels: tuple[str, ...]) -> Quantity:
    """`name` is that of the value's field. It outranks the labels, but cannot turn gas into electricity."""
    texts = [name, *(label for label in labels if says_load(label) or direction_of(label))]
    is_named = measure_of(name) is not None
    return Quantity(
        other=next((label for label in labels if _is_other(label, is_named)), None),
        unit=next(filter(None, map(_sure_unit, texts)), None),
        measure=next(filter(None, map(measure_of, sorted(texts, key=lambda text: not unit_of(text)))), None),
        direction=next(filter(None, map(direction_of, texts)), None),
        is_register=any(map(is_register, texts)),
    )


def names_quantity(text: str) -> bool:
    return says_load(text) or _is_other(text, False)


def _is_other(label: str, value_is_named: bool) -> bool:
    """A site may be called Water Street, so the label must say nothing else."""
    if words.OTHER_COMMODITY.found_in(label) or not value_is_named:
        if _OTHER_UNITS.fullmatch(label.strip()) or is_reactive(unit_of(label)):
            return True
        is_made_up = _OTHER.found_in(label) and not _ABOUT.removed_from(_OTHER.removed_from(label))
        return is_made_up or (names_other_commodity(label) and " " not in plain_words(label))
    return False


def _sure_unit(text: str) -> str | None:
    """In a name such as power_mw, the m is as often milli as mega."""
    unit = unit_of(text)
    return None if unit and unit[0] == "M" and "M" not in text else unit
