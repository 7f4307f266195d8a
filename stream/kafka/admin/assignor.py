"""Shares partitions out as Kafka's sticky assignor does, but lets a member claim some for itself.

That is how `state import` gets sole use of a partition's state while workers run. Any member may be the one
that works out the assignment, so all of them use this class.
"""

import json
import time
from collections.abc import Iterable, Sequence
from typing import Any

from kafka.coordinator.assignors.sticky.sticky_assignor import StickyPartitionAssignor
from kafka.protocol.consumer.metadata import ConsumerProtocolAssignment, ConsumerProtocolSubscription

_MARK = b"kilocast claims "


class ClaimAssignor(StickyPartitionAssignor):  # type: ignore[misc]
    """`claim` holds the numbers of the partitions that this member wants, and no others."""

    def __init__(self, claim: Iterable[int] | None = None) -> None:
        super().__init__()
        self._claim = None if claim is None else _MARK + json.dumps([time.time(), sorted(claim)]).encode()

    def metadata(self, topics: Iterable[str]) -> Any:
        if self._claim is None:
            return super().metadata(topics)
        return ConsumerProtocolSubscription(self.version, list(topics), self._claim)

    def assign(self, cluster: Any, members: Sequence[Any]) -> dict[str, Any]:
        claims = [(claim, member) for member in members if (claim := _claim_of(member))]
        others = [member for member in members if not _claim_of(member)]
        shared: dict[str, Any] = super().assign(cluster, others) if others else {}
        taken: set[int] = set()
        # Of two claims to one partition, the earlier holds.
        for (_, numbers), member in sorted(claims, key=lambda pair: pair[0]):
            granted = sorted(set(numbers) - taken)
            shared[member.member_id] = self._assignment((topic, granted) for topic in member.metadata.topics)
            taken.update(granted)
        for member in others if taken else ():
            offered = shared[member.member_id].partitions()
            shared[member.member_id] = self._assignment(
                (
                    topic,
                    [
                        part.partition
                        for part in offered
                        if part.topic == topic and part.partition not in taken
                    ],
                )
                for topic in member.metadata.topics
            )
        return shared

    def _assignment(self, numbers_by_topic: Iterable[tuple[str, list[int]]]) -> Any:
        return ConsumerProtocolAssignment(self.version, list(numbers_by_topic), b"")


def _claim_of(member: Any) -> tuple[float, list[int]] | None:
    data = member.metadata.user_data
    if not isinstance(data, bytes | memoryview) or not bytes(data).startswith(_MARK):
        return None
    since, numbers = json.loads(bytes(data)[len(_MARK) :])
    return since, numbers
