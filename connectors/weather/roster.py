"""Which meters are to have weather, where they live, and what each has been sent."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from kilocast.connectors.weather.forecasts import CellForecasts, days_to_supply
from kilocast.connectors.weather.hourly import Cell, Hourly, ahead_record
from kilocast.models.core.calendar import DAY, HOUR
from kilocast.stream.engine.parsing import parse
from kilocast.stream.messages import Forget, Reading
from kilocast.stream.records import RefusalError
from kilocast.stream.settings import Settings

# A meter that has been silent this long costs no more calls, until its next reading.
_SILENCE = 14 * DAY
# Weather that has not changed is still confirmed this often, or its age would tell of an outage.
_CONFIRM_EVERY = 3 * HOUR


@dataclass
class _Meter:
    cell: Cell
    horizon: int
    heard_at: float
    # Where its readings were seen. Empty for one that only the settings name.
    partitions: set[int] = field(default_factory=set)
    sent: Hourly | None = None
    sent_at: float = 0.0


class Roster:
    def __init__(self, settings: Settings, forecasts: CellForecasts, most_meters: int) -> None:
        self._settings, self._forecasts, self._most_meters = settings, forecasts, most_meters
        self._clock = forecasts.service.clock
        self._meters: dict[str, _Meter] = {}
        self._by_cell: defaultdict[Cell, set[str]] = defaultdict(set)
        self._pending: set[str] = set()
        self._swept_at = self._clock()
        for meter_id in (*settings.named_meters, *settings.group_of):
            self._add(meter_id)

    def __len__(self) -> int:
        return len(self._meters)

    def note(self, partition: int, key: bytes | None, value: bytes | None) -> None:
        """Take a record of the readings topic."""
        try:
            message = parse(value)
        except RefusalError:
            return
        meter_id = message.meter_id or ""
        if not isinstance(message, Reading | Forget) or key != self._settings.key_of(meter_id).encode():
            return
        if isinstance(message, Forget):
            self._remove(meter_id)
        elif meter := self._meters.get(meter_id) or self._add(meter_id):
            meter.heard_at = self._clock()
            if partition not in meter.partitions:
                # The engine dropped whatever was sent before this reading.
                meter.partitions.add(partition)
                meter.sent = None
                self._pending.add(meter_id)

    def records(self) -> Iterator[tuple[str, set[int], bytes]]:
        """Fetch if that is due, and give each meter's news, with the partitions that it was seen on."""
        self._sweep()
        self._forecasts.want(self._by_cell.keys())
        for cell in self._forecasts.refresh():
            self._pending |= self._by_cell[cell]
        now, news_for = self._clock(), lru_cache(maxsize=None)(_news)
        while self._pending:
            meter = self._meters[meter_id := self._pending.pop()]
            if (weather := self._forecasts[meter.cell]) is None:
                continue
            confirm_at = int(now // HOUR) * HOUR if now - meter.sent_at >= _CONFIRM_EVERY else None
            meter.sent, fields = news_for(weather, meter.sent, days_to_supply(now, meter.horizon), confirm_at)
            if fields:
                meter.sent_at = now
                yield meter_id, meter.partitions, ahead_record(meter_id, fields)

    def _add(self, meter_id: str) -> _Meter | None:
        own = self._settings.for_meter(meter_id)
        if own.location is None or len(self._meters) >= self._most_meters:
            return None
        meter = self._meters[meter_id] = _Meter(Cell.of(own.location), own.horizon, self._clock())
        self._by_cell[meter.cell].add(meter_id)
        self._pending.add(meter_id)
        return meter

    def _remove(self, meter_id: str) -> None:
        if meter := self._meters.pop(meter_id, None):
            self._pending.discard(meter_id)
            self._by_cell[meter.cell].remove(meter_id)
            if not self._by_cell[meter.cell]:
                del self._by_cell[meter.cell]

    def _sweep(self) -> None:
        if (now := self._clock()) - self._swept_at >= HOUR:
            self._swept_at = now
            for meter_id in [name for name, meter in self._meters.items() if now - meter.heard_at > _SILENCE]:
                self._remove(meter_id)


def _news(
    weather: Hourly, sent: Hourly | None, days: range, confirm_at: int | None
) -> tuple[Hourly, dict[str, Any] | None]:
    """What a meter then has, and the fields to send it. The meters of a cell mostly share both."""
    whole = weather.between(days.start * DAY, days.stop * DAY)
    fields = (whole if sent is None else whole.changes_since(sent)).fields()
    if fields is None and confirm_at is not None:
        fields = whole.between(confirm_at, confirm_at + HOUR).fields()
    return whole, fields
