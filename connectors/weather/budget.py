"""Keeps the calls within the service's limits for a minute, an hour and a day."""

from collections import deque

from kilocast.models.core.calendar import DAY, HOUR

# The free limits are 600, 5,000 and 10,000 calls. Another daily limit keeps these proportions.
_SHARES = {60: 0.06, HOUR: 0.5, DAY: 1.0}


class Budget:
    def __init__(self, calls_per_day: int) -> None:
        self.calls_per_day = calls_per_day
        self.spent = 0.0
        self._recent: deque[tuple[float, float]] = deque()

    @property
    def most_at_once(self) -> int:
        return max(int(self.calls_per_day * min(_SHARES.values())), 1)

    def spend(self, calls: float, now: float) -> None:
        self.spent += calls
        self._recent.append((now, calls))
        while self._recent[0][0] <= now - DAY:
            self._recent.popleft()

    def wait_for(self, calls: float, now: float) -> float:
        """Seconds until that many more calls fit every limit."""
        return max(
            self._wait(calls, now, span, share * self.calls_per_day) for span, share in _SHARES.items()
        )

    def _wait(self, calls: float, now: float, span: int, limit: float) -> float:
        for time, earlier in reversed(self._recent):
            calls += earlier
            if calls > limit or time <= now - span:
                return max(time + span - now, 0)
        return 0
