"""Each meter's span and total, for the user to hold against a bill."""

from collections.abc import Iterable, Iterator
from datetime import datetime

from kilocast.connectors.files.cells.units import is_power
from kilocast.connectors.rows import Row

# A log of changes is silent while the power stays the same. After this long, it has stopped.
_LONGEST_HOLD = 3600


class _Total:
    """Of two readings for one stamp, the later counts."""

    def __init__(self, stamp: datetime, step: int | None) -> None:
        self.first = self.last = stamp
        self.count, self.sum, self.value_seconds, self.seconds = 0, 0.0, 0.0, 0.0
        self.value = self.gap = self._before = 0.0
        self.time, self.length = stamp.timestamp(), float(step or 0)
        self.is_even = True
        self._holds = self.length < 300

    def add(self, stamp: datetime, value: float) -> None:
        time = stamp.timestamp()
        if gap := time - self.time:
            # A longer interval is one that comes twice in a row. Otherwise readings are missing.
            if gap < self.length or gap == self.gap or (self._holds and gap <= _LONGEST_HOLD):
                self.is_even &= not self._holds or gap == self.length
                if gap == self.gap > self.length and not self._holds:
                    self._hold(self._before, gap - self.length)
                self.length = gap
            self.close()
            self.last, self.time, self.gap = stamp, time, gap
        self.value = value

    def close(self) -> None:
        self.count += 1
        self.sum += self.value
        self._before = self.value
        self._hold(self.value, self.length)

    def _hold(self, value: float, seconds: float) -> None:
        self.value_seconds += value * seconds
        self.seconds += seconds


class MeterTotals:
    def __init__(self, step: int | None, units: dict[str, str | None]) -> None:
        self._step, self._units = step, units
        self._totals: dict[str, _Total] = {}

    def counting(self, rows: Iterable[Row]) -> Iterator[Row]:
        """The rows, which must be in time order."""
        totals = self._totals
        for row in rows:
            (totals.get(row[0]) or totals.setdefault(row[0], _Total(row[1], self._step))).add(row[1], row[2])
            yield row
        for total in totals.values():
            total.close()

    def describe(self) -> Iterator[str]:
        for meter_id, total in self._totals.items():
            span = " to ".join(stamp.isoformat(timespec="minutes") for stamp in (total.first, total.last))
            yield f"{meter_id!r}: {_amount(total, self._units[meter_id])}; {total.count:,} readings, {span}"


def _amount(total: _Total, unit: str | None) -> str:
    mean = total.value_seconds / total.seconds if total.seconds else total.value
    if is_power(unit):
        return f"{_number(total.value_seconds / 3600)} {unit}h (a mean of {_number(mean)} {unit})"
    if unit is None and not total.is_even:
        return f"a mean over time of {_number(mean)} (--unit would give the energy)"
    return f"{_number(total.sum)} {unit}" if unit and unit.isprintable() else f"a sum of {_number(total.sum)}"


def _number(value: float) -> str:
    return f"{value:,.3f}".rstrip("0").removesuffix(".")
