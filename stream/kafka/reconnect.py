"""Keeps a service going through failures, with pauses that grow, until it is told to stop."""

import logging
import threading
from collections.abc import Callable
from contextlib import ExitStack

from kafka.errors import KafkaError, RetriableError

from kilocast.stream.errors import KilocastError
from kilocast.stream.kafka.clients import explained, refusal
from kilocast.stream.kafka.connection_check import wait_for_broker
from kilocast.stream.metrics import Health
from kilocast.stream.settings.kafka import KafkaSettings

_log = logging.getLogger(__name__)

# The client does not tell a passing error, such as being fenced, from a lasting one. Repetition does.
_MOST_FAILURES_IN_A_ROW = 10
_FIRST_PAUSE_SECONDS = 0.25


class PassingError(KilocastError):
    """Something other than Kafka failed, such as a database, and is worth trying again without end."""


class Backoff:
    """Pauses that double, up to `longest` seconds."""

    def __init__(self, first: float = _FIRST_PAUSE_SECONDS, longest: float = 8.0) -> None:
        self._first, self._longest, self._last = first, longest, 0.0

    def next_pause(self) -> float:
        self._last = min(2 * self._last or self._first, self._longest)
        return self._last

    def reset(self) -> None:
        self._last = 0.0


class Reconnector:
    """Runs a session, and a new one after each failure of Kafka's or `PassingError`."""

    def __init__(
        self, settings: KafkaSettings, health: Health, stop: threading.Event, backoff: Backoff | None = None
    ) -> None:
        self._settings, self._health, self._stop = settings, health, stop
        self._backoff, self._failures = backoff or Backoff(), 0

    def run(self, session: Callable[[ExitStack], None]) -> None:
        """Until `session` returns, or `stop` is set between two. It leaves its clients on the stack."""
        while not self._stop.is_set() and self._reach_broker():
            try:
                with ExitStack() as clients:
                    return session(clients)
            except PassingError as error:
                self._health.waiting_for = str(error)
                _log.warning("%s; nothing is lost: %s", error, self._what_follows)
            except KafkaError as error:
                self._note_failure(error)
            except KilocastError as error:
                # `plain_errors` wraps the client's errors.
                if not isinstance(error.__cause__, KafkaError):
                    raise
                self._note_failure(error.__cause__)
            self._health.turned()
            self._stop.wait(self._backoff.next_pause())
        return None

    def note_progress(self) -> None:
        """Call it after a commit, so that earlier failures no longer count."""
        self._failures = 0
        self._backoff.reset()

    @property
    def _what_follows(self) -> str:
        return "the next owner goes on from the last commit" if self._stop.is_set() else "connecting again"

    def _reach_broker(self) -> bool:
        self._health.waiting_for = "the broker"
        return wait_for_broker(self._settings, stop=self._stop, keep_alive=self._health.turned)

    def _note_failure(self, error: KafkaError) -> None:
        if refused := refusal(self._settings, error):
            raise refused from error
        self._failures += not isinstance(error, RetriableError)
        if self._failures >= _MOST_FAILURES_IN_A_ROW:
            problem = f"Kafka failed {self._failures} times in a row, last with: {error}"
            raise KilocastError(problem) from error
        _log.warning("Kafka failed (%s); nothing is lost: %s", explained(error), self._what_follows)
