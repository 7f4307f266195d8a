"""Holds partitions as a member of the workers' group, so that no worker has their state while it is rewritten."""

import logging
import threading
import time
from collections.abc import Collection, Iterable, Mapping
from contextlib import ExitStack
from typing import Self

from kafka import KafkaAdminClient, TopicPartition
from kafka.errors import CommitFailedError, IllegalGenerationError, RebalanceInProgressError
from kafka.structs import ConsumerGroupMetadata, OffsetAndMetadata

from kilocast.stream.errors import KilocastError
from kilocast.stream.kafka.membership import Membership
from kilocast.stream.kafka.transactions import Committer, Outgoing
from kilocast.stream.settings.kafka import KafkaSettings

_log = logging.getLogger(__name__)

_MOST_TRIES = 20


class Claim:
    """The workers serve their other partitions meanwhile, and restore these once the `with` block has ended."""

    def __init__(self, settings: KafkaSettings, admin: KafkaAdminClient, numbers: Collection[int]) -> None:
        self.numbers = set(numbers)
        self._settings, self._admin = settings, admin
        self._clients, self._closing = ExitStack(), threading.Event()
        self._changed = threading.Condition()
        self._group: ConsumerGroupMetadata | None = None
        self._failure: BaseException | None = None
        self._committer = Committer(settings, settings.topic_prefix)

    def __enter__(self) -> Self:
        with ExitStack() as clients:
            group, topic = self._settings.topic_prefix, self._settings.topic("readings")
            member = Membership(self._settings, group, [topic], self.numbers)
            clients.callback(member.close)
            # A member must answer each rebalance, however long the work between two commits takes.
            thread = threading.Thread(target=self._stay, args=[member], daemon=True)
            thread.start()
            clients.callback(thread.join)
            clients.callback(self._closing.set)
            self._membership()
            clients.callback(self._committer.close)
            self._committer.connect(self._admin)
            self._clients = clients.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._clients.close()

    @property
    def budget(self) -> int:
        """How many bytes the next commit should hold."""
        return self._committer.pace.budget

    def commit(self, records: Iterable[Outgoing], offsets: Mapping[int, OffsetAndMetadata]) -> None:
        records, topic = list(records), self._settings.topic("readings")
        sources = {TopicPartition(topic, number): offset for number, offset in offsets.items()}
        for tries_left in reversed(range(_MOST_TRIES)):
            try:
                return self._committer.commit(records, sources, self._membership())
            except (CommitFailedError, IllegalGenerationError, RebalanceInProgressError):
                # A worker came or went, so the broker refused the offsets, and nothing was committed.
                if not tries_left:
                    raise
                self._committer.connect(self._admin)
        return None

    def _membership(self) -> ConsumerGroupMetadata:
        # A member that was killed holds a rebalance up until its session ends.
        deadline, said = time.monotonic() + self._settings.session_timeout + 120, False
        with self._changed:
            while not self._changed.wait_for(lambda: self._group or self._failure, 5):
                if time.monotonic() > deadline:
                    raise KilocastError("the workers' group does not settle; stop the workers, and try again")
                if not said:
                    _log.info("waiting for the workers' group to hand over the partitions")
                said = True
            if self._failure is not None:
                raise self._failure
            return self._group

    def _stay(self, member: Membership) -> None:
        member_id, held = None, set[int]()
        try:
            while not self._closing.is_set():
                member.poll(1, wait=True)
                if (assigned := member.new_assignment()) is not None:
                    held = {source.partition for source in assigned}
                if member.group is not None:
                    member_id = member_id or member.group.member_id
                    self._check(held, member.group.member_id == member_id)
                self._announce(member.group, None)
        except Exception as error:  # The main thread raises it.
            self._announce(None, error)

    def _check(self, held: set[int], same_member: bool) -> None:
        if not same_member:
            raise KilocastError("the workers' group took the partitions back after a pause; run this again")
        if held != self.numbers:
            raise KilocastError(
                "the workers' group did not hand over the partitions: another import or repair is running, "
                "or workers of an older version are, which must be stopped first"
            )

    def _announce(self, group: ConsumerGroupMetadata | None, failure: BaseException | None) -> None:
        with self._changed:
            self._group, self._failure = group, failure
            self._changed.notify_all()
