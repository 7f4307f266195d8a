"""What the readings and rejects topics tell of why a meter has no forecast."""

from collections import Counter
from dataclasses import dataclass, field

from kilocast.models.core.calendar import DAY, HOUR

_MOST_CODES = 50
_LONGEST_REASON = 500


@dataclass(slots=True)
class Sender:
    """An id that was seen on the readings topic. Times are those of its records."""

    first: float
    last: float
    history_only: bool = True
    # The code and the reason of its latest reject, and when that came.
    refusal: tuple[str, str] | None = None
    refused_at: float = 0.0


@dataclass(slots=True)
class Cause:
    """The rejects with one code, and the latest as an example."""

    by_hour: Counter[int] = field(default_factory=Counter)
    last: float = 0.0
    meter_id: str | None = None
    reason: str = ""


class Senders:
    def __init__(self, most: int) -> None:
        self.by_id: dict[str, Sender] = {}
        self.causes: dict[str, Cause] = {}
        self._most = most
        self._swept = 0.0

    def note_reading(self, meter_id: str, arrived: float, history: bool) -> None:
        if sender := self._sender(meter_id, arrived):
            sender.first, sender.last = min(sender.first, arrived), max(sender.last, arrived)
            sender.history_only &= history

    def note_reject(self, meter_id: str | None, code: str, reason: str, arrived: float) -> None:
        code, reason = code[:64], reason[:_LONGEST_REASON]
        if code in self.causes or len(self.causes) < _MOST_CODES:
            cause = self.causes.setdefault(code, Cause())
            cause.by_hour[int(arrived // HOUR)] += 1
            if arrived >= cause.last:
                cause.last, cause.meter_id, cause.reason = arrived, meter_id, reason
        sender = self._sender(meter_id, arrived) if meter_id else None
        if sender and arrived >= sender.refused_at:
            sender.refusal, sender.refused_at = (code, reason), arrived

    def rejected_in_a_day(self, now: float) -> dict[str, int]:
        since = (now - DAY) // HOUR
        counts = {
            code: sum(count for hour, count in cause.by_hour.items() if hour > since)
            for code, cause in self.causes.items()
        }
        return {code: count for code, count in counts.items() if count}

    def erase(self, meter_id: str, until: float) -> None:
        if (sender := self.by_id.get(meter_id)) and max(sender.last, sender.refused_at) <= until:
            del self.by_id[meter_id]
        for cause in self.causes.values():
            if cause.meter_id == meter_id and cause.last <= until:
                cause.meter_id, cause.reason = None, ""

    def sweep(self, now: float) -> None:
        """Once an hour, drop what is over two days old."""
        if now - self._swept < HOUR:
            return
        self._swept, time = now, now - 2 * DAY
        self.by_id = {name: sender for name, sender in self.by_id.items() if sender.last >= time}
        self.causes = {code: cause for code, cause in self.causes.items() if cause.last >= time}
        for cause in self.causes.values():
            cause.by_hour = Counter({hour: n for hour, n in cause.by_hour.items() if hour >= time // HOUR})

    def _sender(self, meter_id: str, arrived: float) -> Sender | None:
        if meter_id not in self.by_id and len(self.by_id) < self._most:
            self.by_id[meter_id] = Sender(arrived, arrived)
        return self.by_id.get(meter_id)
