"""The Kafka worker: what outlives a failure of the broker, and the sessions between failures."""

import logging
import threading
from contextlib import ExitStack

from kafka import KafkaAdminClient

from kilocast.stream.kafka.clients import make_admin
from kilocast.stream.kafka.reconnect import Reconnector
from kilocast.stream.kafka.topic_warnings import topic_warnings
from kilocast.stream.kafka.topics import TOPICS, check_state_topic, ensure_topics, partition_counts
from kilocast.stream.kafka.transactions import Committer
from kilocast.stream.kafka.worker.assignment import Assignment
from kilocast.stream.kafka.worker.commit_metadata import committed_offsets
from kilocast.stream.kafka.worker.restore import Restorer
from kilocast.stream.kafka.worker.session import Session
from kilocast.stream.kafka.worker.settings_guard import SettingsGuard
from kilocast.stream.metrics import WorkerStats
from kilocast.stream.settings import Settings
from kilocast.stream.settings.digest import settings_digest

_log = logging.getLogger(__name__)


class Worker:
    """Call `engine.prepare` first. Setting `stop`, from any thread, ends `run` after a last snapshot.

    With `guard_defaults`, it raises InputError rather than let a default cost a meter what it has learnt.
    """

    def __init__(
        self,
        settings: Settings,
        stats: WorkerStats,
        stop: threading.Event,
        discard_bad_state: bool = False,
        guard_defaults: bool = False,
    ) -> None:
        self._stop = stop
        self._settings, self._stats, self._discard_bad_state = settings, stats, discard_bad_state
        self._guard = SettingsGuard(settings) if guard_defaults else None
        self._assignment = Assignment(stats, settings.topic("readings"))
        self._committer = Committer(settings, settings.topic_prefix, stats.turned)
        self._reconnector = Reconnector(settings, stats, stop)
        self._has_started = False
        stats.settings_labels = {"prefix": settings.topic_prefix, "digest": settings_digest(settings)}

    def run(self) -> None:
        self._reconnector.run(self._run_session)
        _log.info("stopped")

    def _run_session(self, clients: ExitStack) -> None:
        settings, admin = self._settings, clients.enter_context(make_admin(self._settings))
        if not self._has_started and not self._inspect_stored_settings(admin):
            return
        counts = ensure_topics(admin, settings, TOPICS)
        check_state_topic(admin, settings, counts)
        for warning in () if self._has_started else topic_warnings(admin, settings):
            _log.warning("%s", warning)
        self._has_started = True
        restorer = self._restorer(admin, counts["readings"])
        session = Session(restorer, counts, self._stats, self._assignment, self._committer, clients)
        while not self._stop.is_set():
            session.turn()
            if session.commits:
                self._reconnector.note_progress()
        _log.info("stopping: saving the state")
        session.save_everything()

    def _inspect_stored_settings(self, admin: KafkaAdminClient) -> bool:
        """Of all partitions, and before it joins, since joining disturbs the others. False if told to stop."""
        counts = partition_counts(admin, self._settings)
        if self._guard is None or "state" not in counts:
            return True
        self._stats.waiting_for = "the check of the stored meters' settings"
        restorer, committed = self._restorer(admin, counts["state"]), committed_offsets(admin, self._settings)
        for number in range(counts["state"]):
            for _ in () if self._guard.trusts(committed.get(number)) else restorer.inspect(number):
                self._stats.turned()
                if self._stop.is_set():
                    return False
        return True

    def _restorer(self, admin: KafkaAdminClient, partitions: int) -> Restorer:
        return Restorer(
            self._settings, admin, partitions, self._discard_bad_state, self._guard, self._stats.turned
        )
