"""Fits the size and the timeout of transactions to what the broker lets through, as under a quota."""

import logging
import time
from collections import deque

_log = logging.getLogger(__name__)

LEAST_BYTES, MOST_BYTES = 64 * 2**10, 16 * 2**20
# Brokers allow no longer a transaction, unless told to.
LONGEST_TIMEOUT = 900
# The share of the usual timeout that a commit should take at most.
_AIM = 0.2
_CALM_SECONDS = 600
# A quota lets a burst through and then makes up for it, so one commit says little of the rate.
_REMEMBERED_COMMITS = 16


class Pace:
    """It starts small and doubles, as TCP does. Keep it from one connection to the next."""

    def __init__(self, usual_timeout: int) -> None:
        # How many bytes of records the next transaction should hold, before compression.
        self.budget = LEAST_BYTES
        self.timeout = self._usual = usual_timeout
        self._slow_at = time.monotonic()
        self._recent: deque[tuple[int, float]] = deque(maxlen=_REMEMBERED_COMMITS)

    def note_commit(self, size: int, seconds: float) -> None:
        aim = _AIM * self._usual
        if seconds > aim:
            self._recent.clear()
        self._recent.append((size, seconds))
        rate = sum(size for size, _ in self._recent) / max(sum(seconds for _, seconds in self._recent), 1e-3)
        self.budget = max(min(max(self.budget, 2 * size), int(rate * aim), MOST_BYTES), LEAST_BYTES)
        if seconds > self._usual / 2:
            self._slow_at = time.monotonic()
        elif time.monotonic() - self._slow_at > _CALM_SECONDS:
            # A long timeout holds up the next owner after a kill, so it lasts only while it is needed.
            self.timeout = self._usual

    def note_timeout(self, size: int) -> None:
        """The least is sent next time. If that has failed too, as one snapshot may, it gets more time."""
        if self._recent and not self._recent[-1][0]:
            self.timeout = min(2 * self.timeout, LONGEST_TIMEOUT)
        self._recent.clear()
        self._recent.append((0, self.timeout))
        self.budget, self._slow_at = LEAST_BYTES, time.monotonic()
        message = "%d kB were not committed in time, as under a quota or in an outage; sending less, with %d s for it"
        _log.warning(message, size // 1000, self.timeout)
