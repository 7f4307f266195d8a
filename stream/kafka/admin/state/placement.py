"""Which partition a key goes to: the one that its readings will come to."""

from collections import Counter

from kilocast.stream.engine.state_store import GROUP_PREFIX
from kilocast.stream.kafka.publisher import PARTITIONERS, partition_of
from kilocast.stream.settings.kafka import KafkaSettings


def producers_hash(settings: KafkaSettings, hashed_by: Counter[str]) -> str:
    """The setting `partitioner` if it was given, and otherwise the hash that most stored keys bear out."""
    if "partitioner" in settings.model_fields_set:
        return settings.partitioner
    return max(PARTITIONERS, key=lambda by: (hashed_by[by], by == settings.partitioner))


def hashed(key: bytes, partitions: int, by: str) -> int:
    return partition_of(key.removeprefix(GROUP_PREFIX), partitions, by)


def moved(key: bytes, partition: int, before: int, now: int, usual: str) -> int:
    """Where a key that came to `partition` of `before` goes among `now`, if its producer keeps its hash."""
    if before == now:
        return partition
    fitting = (by for by in (usual, *PARTITIONERS) if before and hashed(key, before, by) == partition)
    return hashed(key, now, next(fitting, usual))
