"""The Kafka worker: keeps a session going through failures, until it is told to stop."""

import logging
import threading
import uuid
from contextlib import ExitStack

from kafka.errors import KafkaError, RetriableError

from kilocast.stream.errors import KilocastError
from kilocast.stream.kafka.clients import explained, refusal
from kilocast.stream.kafka.connection_check import wait_for_broker
from kilocast.stream.kafka.worker.assignment import Assignment
from kilocast.stream.kafka.worker.session import Session
from kilocast.stream.metrics import WorkerStats
from kilocast.stream.settings import Settings

_log = logging.getLogger(__name__)

# The client does not tell a passing error, such as being fenced, from a lasting one. Repetition does.
_MOST_FAILURES_IN_A_ROW = 10
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.25, 8.0


class Worker:
    """Call `engine.prepare` first. Setting `stop`, from any thread, ends `run` after a last snapshot."""

    def __init__(
        self, settings: Settings, stats: WorkerStats, stop: threading.Event, discard_bad_state: bool = False
    ) -> None:
        self._stop = stop
        self._settings, self._stats, self._discard_bad_state = settings, stats, discard_bad_state
        self._assignment = Assignment(stats)
        self._transactional_id = f"{settings.topic_prefix}-{uuid.uuid4().hex}"
        self._failures, self._pause = 0, 0.0

    def run(self) -> None:
        while not self._stop.is_set() and self._reach_broker():
            try:
                self._run_session()
            except KafkaError as error:
                self._note_failure(error)
                self._stop.wait(self._pause)
        _log.info("stopped")

    def _reach_broker(self) -> bool:
        self._stats.waiting_for = "the broker"
        return wait_for_broker(self._settings, stop=self._stop, keep_alive=self._stats.turned)

    def _run_session(self) -> None:
        with ExitStack() as clients:
            session = Session(
                *(self._settings, self._stats, self._assignment, clients),
                *(self._transactional_id, self._discard_bad_state),
            )
            while not self._stop.is_set():
                session.turn()
                if session.commits:
                    self._failures, self._pause = 0, 0.0
            _log.info("stopping: saving the state")
            session.save_everything()

    def _note_failure(self, error: KafkaError) -> None:
        if refused := refusal(self._settings, error):
            raise refused from error
        self._pause = min(2 * self._pause or _FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS)
        self._failures += not isinstance(error, RetriableError)
        if self._failures >= _MOST_FAILURES_IN_A_ROW:
            raise KilocastError(
                f"Kafka failed {self._failures} times in a row, last with: {error}"
            ) from error
        after = "the next owner goes on from the last commit" if self._stop.is_set() else "connecting again"
        _log.warning("Kafka failed (%s); nothing is lost: %s", explained(error), after)
