"""Keeps each meter to one quantity, so that a stray message cannot pass off something else as its load."""

from zoneinfo import ZoneInfo

from kilocast.connectors.ingest.fields.labels import Quantity, quantity_of
from kilocast.connectors.ingest.fields.layout import NAMING, Layout
from kilocast.connectors.ingest.fields.names import AT_END, measure_of, says_load, time_rank
from kilocast.connectors.ingest.message import AMBIGUOUS, MISSING_FIELD, NOT_LOAD, shown
from kilocast.stream.records import RefusalError
from kilocast.stream.settings import Settings
from kilocast.stream.settings.values import UNITS, WATTS

# The texts of a layout's labels, then the unit after the number, then the last level of an MQTT topic.
Labels = tuple[str, ...]


class MeterFeed:
    """A meter's settings, and how its last reading was found."""

    __slots__ = ("key", "labels", "layout", "measure", "quantity", "scale", "settings", "zone")

    def __init__(self, meter_id: str, settings: Settings) -> None:
        self.key = settings.key_of(meter_id).encode()
        self.settings = settings.for_meter(meter_id)
        self.zone = ZoneInfo(self.settings.timezone) if self.settings.timezone else None
        self.measure = measure_of(self.settings.unit) if self.settings.unit else None
        self.layout: Layout | None = None
        self.labels: Labels = ()
        self.quantity = Quantity()
        # Turns the unit that the message names into the meter's.
        self.scale = 1.0

    def follow(self, layout: Layout, labels: Labels) -> None:
        """Take up another layout or other labels, or raise RefusalError."""
        quantity = quantity_of(layout.value.name, labels)
        if quantity.other is not None:
            reason = (
                f"it is labelled {shown(quantity.other)}. If it is electric load, name it with --value-field"
            )
            raise RefusalError(NOT_LOAD, reason)
        if self.measure and quantity.measure not in (None, self.measure):
            problem = f"{layout.value} is {quantity.measure}, and the meter's unit is {self.settings.unit}"
            raise layout.shape.doubt(MISSING_FIELD, f"{problem}. Mend the unit, or give --value-field")
        if self.layout is not None:
            _check_fields(self.layout, layout)
            self._check_quantity(self.layout, layout, quantity, labels)
        self.layout, self.labels, self.quantity = layout, labels, quantity
        if self.settings.unit and quantity.unit in UNITS:
            self.scale = WATTS[quantity.unit.removesuffix("h")] / WATTS[self.settings.unit.removesuffix("h")]
        else:
            self.scale = 1.0

    def advice(self) -> list[str]:
        """A reading carries no unit, so what the message says of itself must reach the workers as settings."""
        assert self.layout is not None
        unit, time, lines = self.quantity.unit, self.layout.time, []
        if self.scale != 1:
            lines.append(f"values in {unit} are turned into the meter's unit, {self.settings.unit}")
        if self.quantity.is_register and not self.settings.cumulative:
            lines.append(f"if {self.layout.value} is a running total, set cumulative = true")
        elif self.quantity.measure == "energy" and not self.measure and not self.settings.cumulative:
            lines.append(
                f'{self.layout.value} is energy: set unit = "{unit or "kWh"}", or samples under 5 minutes apart '
                "are averaged and not added up. If it is a running total, set cumulative = true"
            )
        if time and time_rank(time) == AT_END and self.settings.stamp != "end":
            lines.append(f'{time} seems to be the end of the interval: set stamp = "end"')
        return lines

    def _check_quantity(self, old: Layout, new: Layout, quantity: Quantity, labels: Labels) -> None:
        before = self.quantity
        pairs = [(before.measure, quantity.measure), (before.direction, quantity.direction)]
        if not self.settings.unit:
            pairs.append((before.unit, quantity.unit))
        if new is old and new.value.words in ("value", "val", "v"):
            was, now = _naming(old, self.labels), _naming(new, labels)
            if says_load(was) and not says_load(now):
                raise RefusalError(
                    NOT_LOAD, f"it is labelled {shown(now)}, and the meter's load {shown(was)}"
                )
            pairs += [(was, now)] if says_load(was) == says_load(now) else []
        for first, second in pairs:
            if first and second and first != second:
                raise new.shape.doubt(
                    AMBIGUOUS,
                    f"one meter has both {shown(first)} and {shown(second)}. "
                    "Pick with --value-field, with the meter's unit, or with a narrower MQTT filter",
                )


def _check_fields(old: Layout, new: Layout) -> None:
    """A field that was passed over before must not stand in for one that this message lacks."""
    if new.value.path != old.value.path and new.value.path in old.shape.paths:
        raise new.shape.doubt(MISSING_FIELD, f"it lacks {old.value}, which held this meter's load before")
    if old.time is None or new.value.path != old.value.path:
        return
    if new.time is None or (new.time.path != old.time.path and new.time.path in old.shape.paths):
        raise new.shape.doubt(MISSING_FIELD, f"it lacks {old.time}, which held this meter's time before")


def _naming(layout: Layout, labels: Labels) -> str:
    named = [text for field, text in zip(layout.labels, labels, strict=False) if NAMING.make_up(field.name)]
    return " ".join([*named, *labels[len(layout.labels) + 1 :]]).strip()
