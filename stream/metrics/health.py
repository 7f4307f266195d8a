"""Whether a service's loop is alive and ready. The loop writes here, and probes read from another thread."""

import time


class Health:
    def __init__(self) -> None:
        # Why the service is not ready, or None when it is.
        self.waiting_for: str | None = "starting"
        self._turned_at: float | None = None

    def turned(self) -> None:
        """Note that the loop is alive. Long waits that are no fault, such as a restore, call it too."""
        self._turned_at = time.monotonic()

    @property
    def loop_age(self) -> float:
        """Seconds since the loop last turned. It is 0 before the first turn, as compiling is no stall."""
        return 0.0 if self._turned_at is None else time.monotonic() - self._turned_at
