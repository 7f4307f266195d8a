"""Decides which field is which, from the fields' names and kinds alone, so that it is done once for each shape."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import tzinfo
from typing import NamedTuple

from kilocast.connectors.files.cells import words
from kilocast.connectors.files.cells.words import Words
from kilocast.connectors.files.cells.zones import zone_in_title
from kilocast.connectors.ingest.fields import names
from kilocast.connectors.ingest.fields.dialects import REGISTER, Dialect
from kilocast.connectors.ingest.fields.expressions import METER_FLAG, TIME_FLAG, VALUE_FLAG
from kilocast.connectors.ingest.fields.field import NUMBERS, STAMPS, Field, Kind, Path, field_at, listed
from kilocast.connectors.ingest.fields.names import AnyOf
from kilocast.connectors.ingest.message import AMBIGUOUS, MISSING_FIELD, NOT_LOAD
from kilocast.stream.records import RefusalError
from kilocast.stream.settings.ingest import IngestSettings

EXTRAS, _MOST_EXTRAS = "extras", 8
_FLAGS = (METER_FLAG, TIME_FLAG, VALUE_FLAG)
# Where a message has one `value` for whatever it measures, these say what that is.
NAMING = Words(
    "name n metric measurement quantity parameter variable measurand channel direction register obis"
)
_LABELS = AnyOf(NAMING, Words("type kind commodity medium fuel reading energy meter sensor"))
_UNIT = AnyOf(words.UNIT, Words("u value"))
_ALSO_BESIDE = {None, "tags", "labels", "meta", "metadata"}


class DriverField(NamedTuple):
    name: str
    field: Field
    # A field beside it that names its unit.
    unit: Path | None


@dataclass(frozen=True, eq=False)
class Layout:
    """`time` is None for the time of arrival. `clock` is the time of day, where `time` is only a date."""

    shape: "Shape"
    time: Field | None
    clock: Field | None
    zone: tzinfo | None
    value: Field
    labels: tuple[Field, ...]
    drivers: tuple[DriverField, ...]


class Shape:
    """The fields of a row. Its methods raise RefusalError where there is doubt, and name the flag that ends it."""

    def __init__(
        self,
        paths: tuple[Path, ...],
        kinds: tuple[int, ...],
        dialect: Dialect | None,
        settings: IngestSettings,
    ) -> None:
        self.dialect, self._settings = dialect, settings
        aliases = dialect.names if dialect else {}
        every = [
            field_at(path, kind, aliases.get(_within_envelope(path)) if aliases else None)
            for path, kind in zip(paths, kinds, strict=True)
        ]
        self._flagged = {field.path: field for field in every if field.path in _FLAGS}
        self.fields = [field for field in every if field.path not in _FLAGS]
        self.paths = frozenset(paths)
        self._meters = self._meter_candidates()
        self.meter = self._meters[0] if len(self._meters) == 1 else None
        self.is_sure_of_meter = METER_FLAG in self._flagged or any(
            (names.meter_rank(field) or 0) < names.UNSURE_METER for field in self._meters
        )
        self._layouts: dict[tuple[str | None, bool], Layout | tuple[str, str]] = {}
        self._fault = self._find_fault()

    def check(self) -> None:
        """Refuses a row that can give no reading, whatever its meter's settings."""
        if self._fault:
            raise RefusalError(*self._fault)

    def layout(self, measure: str | None, cumulative: bool) -> Layout:
        """`measure` is "power" or "energy", if the meter's unit is set."""
        if (measure, cumulative) not in self._layouts:
            try:
                self._layouts[measure, cumulative] = self._find_layout(measure, cumulative)
            except RefusalError as refusal:
                self._layouts[measure, cumulative] = refusal.code, refusal.reason
        found = self._layouts[measure, cumulative]
        if isinstance(found, Layout):
            return found
        raise RefusalError(*found)

    def doubt(self, code: str, problem: str) -> RefusalError:
        return RefusalError(code, f"{problem}. The fields are: {listed(self.fields)}")

    def _find_fault(self) -> tuple[str, str] | None:
        unfound = [str(field) for field in self._flagged.values() if field.kind is Kind.EMPTY]
        if VALUE_FLAG not in self._flagged and not self._value_candidates():
            refusal = self._no_value()
        elif unfound:
            refusal = self.doubt(MISSING_FIELD, f"{' and '.join(unfound)} found nothing")
        elif len(self._meters) > 1:
            refusal = self.doubt(
                AMBIGUOUS, f"the id could be any of {listed(self._meters)}. Pick with --meter-field"
            )
        else:
            return None
        return refusal.code, refusal.reason

    def _no_value(self) -> RefusalError:
        has_numbers = any(field.kind in NUMBERS for field in self.fields)
        is_known = self.dialect is not None and self.dialect.body is None
        code = MISSING_FIELD if has_numbers and not is_known else NOT_LOAD
        return self.doubt(code, "found no value of load. Name it with --value-field")

    def _meter_candidates(self) -> list[Field]:
        if METER_FLAG in self._flagged:
            return [self._flagged[METER_FLAG]]
        if self._settings.meter_key or self._settings.meter_level:
            return []
        counts_rows = self.dialect is not None and not self.dialect.has_own_ids
        fields = [field for field in self.fields if not (counts_rows and field.words == "id")]
        return _best(_best(fields, names.meter_rank), _deepest)

    def _find_layout(self, measure: str | None, cumulative: bool) -> Layout:
        value = self._flagged.get(VALUE_FLAG) or self._find_value(measure, cumulative)
        time, clock = self._find_time(value)
        taken = (self.meter, time, clock, value)
        free = [field for field in self.fields if field not in taken]
        labels = () if VALUE_FLAG in self._flagged else tuple(one for one in free if _is_label(one, value))
        zone = zone_in_title(time.name) if time else None
        return Layout(self, time, clock, zone, value, labels, _find_drivers(free))

    def _value_candidates(self) -> list[Field]:
        fields = [field for field in self.fields if field not in self._meters]
        named = [field for field in fields if names.value_rank(field) is not None]
        others = [field for field in fields if field.kind is Kind.NUMBER and not names.driver_of(field)]
        # Text in a field that is vaguely named, such as a state that is "ON", is no broken value.
        return [
            field
            for field in named
            if names.value_rank(field) != names.VAGUE
            or (field.kind is not Kind.TEXT and all(other is field for other in others))
        ]

    def _find_value(self, measure: str | None, cumulative: bool) -> Field:
        likely = self._value_candidates()
        if self.dialect and not cumulative:
            likely = [field for field in likely if not self._is_spare_register(field)]
        if not likely:
            raise self._no_value()
        likely = _best(likely, _deepest)
        # A broken `kw` must not hand over to a field that is less well named.
        likely = [field for field in likely if field.kind is not Kind.TEXT] or likely
        likely = _best(likely, names.value_rank)
        for prefers in (
            lambda field: field.kind in NUMBERS,
            lambda field: names.is_register(field.name) == cumulative,
            lambda field: names.measure_of(field.name) == ("energy" if cumulative else measure or "neither"),
        ):
            likely = list(filter(prefers, likely)) or likely
        if len(likely) > 1:
            raise self.doubt(AMBIGUOUS, f"the load could be any of {listed(likely)}. Pick with --value-field")
        return likely[0]

    def _is_spare_register(self, field: Field) -> bool:
        return bool(self.dialect and self.dialect.body is None and field.name.startswith(REGISTER))

    def _find_time(self, value: Field) -> tuple[Field | None, Field | None]:
        if TIME_FLAG in self._flagged or self._settings.arrival_time:
            return self._flagged.get(TIME_FLAG), None
        free = [field for field in self.fields if field not in (self.meter, value)]
        likely = _best([field for field in free if names.time_rank(field) is not None], _deepest)
        likely = _best(likely, names.time_rank)
        likely = [field for field in likely if field.kind in STAMPS] or likely[:1]
        clocks = [field for field in free if field.kind is Kind.CLOCK and words.TIME.found_in(field.name)]
        if len(likely) == 1:
            return likely[0], clocks[0] if len(clocks) == 1 else None
        if likely:
            raise self.doubt(AMBIGUOUS, f"the time could be any of {listed(likely)}. Pick with --time-field")
        if unknown := [field for field in free if _may_be_time(field)] + clocks:
            raise self.doubt(
                AMBIGUOUS, f"the time may be in {listed(unknown)}. Give --time-field, or else --arrival-time"
            )
        return None, None


def _within_envelope(path: Path) -> Path:
    return tuple(key for key in (path[1:] if path[:1] == ("payload",) else path) if key is not None)


def _best(fields: list[Field], rank: Callable[[Field], float | None]) -> list[Field]:
    ranks = {field: found for field in fields if (found := rank(field)) is not None}
    best = min(ranks.values(), default=None)
    return [field for field, found in ranks.items() if found == best]


def _deepest(field: Field) -> int:
    """What an entry of a list says of itself wins over what is said around the list."""
    return -field.depth


def _may_be_time(field: Field) -> bool:
    is_explained = names.value_rank(field) is not None or names.meter_rank(field) is not None
    return (field.kind in STAMPS and not is_explained) or field.words == "t"


def _is_label(field: Field, value: Field) -> bool:
    holder = [key for key in field.path[:-1] if key not in _ALSO_BESIDE]
    around = [key for key in value.path[:-1] if key not in _ALSO_BESIDE]
    is_beside = holder == around[: len(holder)] or (field.name in ("unit", "type") and not field.within)
    is_named = _LABELS.make_up(field.name) or _UNIT.make_up(field.name)
    return is_beside and is_named and field.kind in (Kind.TEXT, Kind.DATE)


def _find_drivers(free: list[Field]) -> tuple[DriverField, ...]:
    """Of several fields for one driver, that with its very name or of the outdoors is taken, or else none."""
    found: dict[str, list[Field]] = {}
    extras = [
        field for field in free if field.path[-2:-1] == (EXTRAS,) and 0 < len(str(field.path[-1] or "")) <= 64
    ]
    for field in free:
        if field not in extras and (name := "history" if field.name == "history" else names.driver_of(field)):
            found.setdefault(name, []).append(field)
    drivers = [DriverField(f"{EXTRAS}.{field.path[-1]}", field, None) for field in extras[:_MOST_EXTRAS]]
    paths = {field.path for field in free}
    for name, fields in found.items():
        fields = _best(fields, _deepest)
        fields = [field for field in fields if field.words.startswith(("out", "ambient", "air"))] or fields
        fields = [field for field in fields if field.name == name] or fields
        if len(fields) == 1:
            unit = (*fields[0].path[:-1], "unit")
            is_own = unit in paths and fields[0].path[-1] == "value"
            drivers.append(DriverField(name, fields[0], unit if is_own else None))
    return tuple(drivers)
