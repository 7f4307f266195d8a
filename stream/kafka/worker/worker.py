"""The Kafka worker: what outlives a failure of the broker, and the sessions between failures."""

import logging
import threading
from contextlib import ExitStack

from kilocast.stream.kafka.reconnect import Reconnector
from kilocast.stream.kafka.transactions import Committer
from kilocast.stream.kafka.worker.assignment import Assignment
from kilocast.stream.kafka.worker.session import Session
from kilocast.stream.metrics import WorkerStats
from kilocast.stream.settings import Settings

_log = logging.getLogger(__name__)


class Worker:
    """Call `engine.prepare` first. Setting `stop`, from any thread, ends `run` after a last snapshot."""

    def __init__(
        self, settings: Settings, stats: WorkerStats, stop: threading.Event, discard_bad_state: bool = False
    ) -> None:
        self._stop = stop
        self._settings, self._stats, self._discard_bad_state = settings, stats, discard_bad_state
        self._assignment = Assignment(stats, settings.topic("readings"))
        self._committer = Committer(settings, settings.topic_prefix, stats.turned)
        self._reconnector = Reconnector(settings, stats, stop)

    def run(self) -> None:
        self._reconnector.run(self._run_session)
        _log.info("stopped")

    def _run_session(self, clients: ExitStack) -> None:
        session = Session(
            self._settings, self._stats, self._assignment, self._committer, clients, self._discard_bad_state
        )
        while not self._stop.is_set():
            session.turn()
            if session.commits:
                self._reconnector.note_progress()
        _log.info("stopping: saving the state")
        session.save_everything()
