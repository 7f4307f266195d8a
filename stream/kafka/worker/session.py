"""The worker's loop, for as long as one set of clients lasts. Any Kafka error ends it."""

import logging
import time
from contextlib import ExitStack

from kafka.errors import KafkaTimeoutError, OffsetOutOfRangeError, RetriableError

from kilocast.stream.errors import SnapshotError
from kilocast.stream.kafka.clients import make_admin
from kilocast.stream.kafka.connection_check import why_unreachable
from kilocast.stream.kafka.membership import Membership, as_record
from kilocast.stream.kafka.publisher import partition_of
from kilocast.stream.kafka.topics import TOPICS, check_state_topic, ensure_topics, partition_counts
from kilocast.stream.kafka.transactions import Committer, Outgoing
from kilocast.stream.kafka.worker.assignment import WAY_OUT, Assignment
from kilocast.stream.kafka.worker.commit_metadata import partitions_in
from kilocast.stream.kafka.worker.restore import Restorer
from kilocast.stream.kafka.worker.state_records import PartitionsChangedError
from kilocast.stream.metrics import WorkerStats
from kilocast.stream.records import Output
from kilocast.stream.settings import Settings

_log = logging.getLogger(__name__)

# A batch ends at the first of these limits. Time matters most: a meter that relearns can take 0.2 s.
_BATCH_SECONDS = 0.4
_BATCH_RECORDS = 4000
_BATCH_BYTES = 16 * 2**20
_RESTORE_SLICE_SECONDS = 0.4
_WATCH_SECONDS = 2


class Session:
    def __init__(
        self,
        settings: Settings,
        stats: WorkerStats,
        assignment: Assignment,
        committer: Committer,
        clients: ExitStack,
        discard_bad_state: bool,
    ) -> None:
        """The clients are closed with `clients`."""
        self.commits = 0
        self._settings, self._stats, self._assignment = settings, stats, assignment
        self._admin = clients.enter_context(make_admin(settings))
        self._counts = ensure_topics(self._admin, settings, TOPICS)
        check_state_topic(self._admin, settings, self._counts)
        self._topics = {name: settings.topic(name) for name in TOPICS}
        partitions = self._counts["readings"]
        self._restorer = Restorer(settings, self._admin, partitions, discard_bad_state, stats.turned)
        self._committer = committer
        clients.callback(committer.close)
        committer.connect(self._admin)
        self._member = Membership(settings, settings.topic_prefix, [self._topics["readings"]])
        clients.callback(self._member.close)
        clients.callback(assignment.disconnect)
        self._watched_at = self._committed_at = time.monotonic()

    def turn(self) -> None:
        """Poll once, process and commit one batch, and restore a little."""
        if self._poll():
            self._process()
            self._commit()
            self._assignment.restore(self._member, self._restorer, time.monotonic() + _RESTORE_SLICE_SECONDS)
            waiting = self._assignment.waiting
            self._stats.waiting_for = f"the restore of partitions {waiting}" if waiting else None
        self._watch()

    def save_everything(self) -> None:
        """Snapshot all that has changed, so that the next owner has nothing to read again."""
        self._stats.waiting_for = "stopping"
        began = time.monotonic()
        while self._assignment.unchecked or self._has_unsaved():
            if time.monotonic() - max(began, self._committed_at) > self._settings.session_timeout:
                _log.warning("the group is still rebalancing; stopping without fresh snapshots")
                return
            if self._poll(stopping=True):
                self._process(stopping=True)
                self._commit()

    def _has_unsaved(self) -> bool:
        return any(held.engine.unsaved or held.staged for held in self._assignment.live.values())

    def _poll(self, stopping: bool = False) -> bool:
        """Fill the backlogs. False during a rebalance, when nothing may be committed."""
        self._stats.turned()
        assignment, member = self._assignment, self._member
        backlog = sum(len(held.backlog) for held in assignment.live.values())
        busy = backlog or assignment.waiting or stopping
        try:
            polled = member.poll(1 if stopping else max(_BATCH_RECORDS - backlog, 1), wait=not busy)
        except OffsetOutOfRangeError as error:
            for source, position in error.args[0].items():
                assignment.skip_aged_out(source.partition, position, member, self._restorer)
            return False
        if (sources := member.new_assignment()) is not None:
            numbers = {source.partition for source in sources}
            assignment.assign(numbers)
            self._check_partition_count()
            _log.info("assigned partitions: %s", ", ".join(map(str, sorted(numbers))) or "none; standing by")
        for source, records in polled.items():
            assignment.live[source.partition].backlog.extend(map(as_record, records))
        if member.group is None:
            self._stats.waiting_for = "the consumer group"
            return False
        assignment.check(member, self._restorer)
        return True

    def _process(self, stopping: bool = False) -> None:
        live, began, size = self._assignment.live, time.monotonic(), 0
        deadline = began + _BATCH_SECONDS
        for held in list(live.values()):
            if held.staged is not None:
                pass  # It goes out again as it is, so that a batch that fails cannot grow.
            elif held.backlog and not stopping:
                held.process(self._route, deadline)
            elif (stopping or held.is_idle) and held.engine.unsaved:
                held.save(everything=True)
            else:
                continue
            live[held.number] = live.pop(held.number)  # Last in line for the next batch.
            size += sum(len(record.value or b"") for record in held.outbox)
            if size > _BATCH_BYTES or time.monotonic() > deadline:
                break
        if size:
            self._stats.processing.observe(time.monotonic() - began)

    def _route(self, output: Output, number: int) -> Outgoing:
        stream, key, value = output
        count = self._counts[stream]
        target = number % count if key is None else partition_of(key, count, self._settings.partitioner)
        return Outgoing(self._topics[stream], target, key, value)

    def _commit(self) -> None:
        """The outputs, the snapshots and the input offsets go in one transaction, or not at all."""
        staged = [held for held in self._assignment.live.values() if held.staged is not None]
        if not staged:
            return
        records = (record for held in staged for record in held.outbox)
        offsets = {self._assignment.source(held.number): held.staged for held in staged}
        try:
            with self._stats.commits.time():
                self._committer.commit(records, offsets, self._member.group)
        except BaseException:
            self._stats.failed_commits += 1
            raise
        for held in staged:
            held.note_committed()
        self.commits += 1
        self._committed_at = time.monotonic()
        self._note_lag()

    def _note_lag(self) -> None:
        for number, held in self._assignment.live.items():
            if (unpolled := self._member.unpolled(self._assignment.source(number))) is not None:
                self._stats.lag[number] = unpolled + len(held.backlog)

    def _watch(self) -> None:
        """With no broker, a poll is merely empty. So ask, whenever nothing has been committed for a while."""
        if time.monotonic() - max(self._watched_at, self._committed_at) < _WATCH_SECONDS:
            return
        if self._member.group is not None:
            self._note_lag()
        try:
            self._admin.describe_topics([self._topics["readings"]])
        except RetriableError as error:
            if problem := why_unreachable(self._settings):
                raise KafkaTimeoutError(f"the broker has gone: {problem}") from error
        self._watched_at = time.monotonic()

    def _check_partition_count(self) -> None:
        """A change makes the group rebalance, so every worker comes by here."""
        before, now = self._restorer.partitions, partition_counts(self._admin, self._settings).get("readings")
        if now is not None and now != before:
            raise SnapshotError(f"{PartitionsChangedError(before, now)}. {WAY_OUT}")
        group = self._settings.topic_prefix
        for source, committed in self._admin.list_group_offsets(group)[group].items():
            then = partitions_in(committed) if source.topic == self._topics["readings"] else None
            if then not in (None, before) and not self._restorer.discard_bad_state:
                raise SnapshotError(f"{PartitionsChangedError(then or 0, before)}. {WAY_OUT}")
