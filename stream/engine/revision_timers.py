"""Which meters wait for a batch of late readings to settle. Any record of the partition tells the time."""

import heapq
from collections.abc import Iterator

from kilocast.stream.meter import Meter


class RevisionTimers:
    """Follows from the meters' `revise_at` alone, so it is not saved."""

    def __init__(self) -> None:
        self._timers: list[tuple[float, bytes, str]] = []

    def set(self, key: bytes, meter: Meter) -> None:
        if meter.revise_at is not None:
            heapq.heappush(self._timers, (meter.revise_at, key, meter.meter_id))

    def any_due(self, now: float | None) -> bool:
        return bool(self._timers) and now is not None and self._timers[0][0] <= now

    def take_due(self, now: float | None) -> Iterator[tuple[float, bytes, str]]:
        """Each with its time. One that is no longer its meter's `revise_at` is void."""
        while self.any_due(now):
            yield heapq.heappop(self._timers)
