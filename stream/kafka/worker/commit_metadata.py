"""The note that goes with each committed offset.

It is unique to the commit, so a worker can tell whether the engine that it holds is still the latest.
It also tells other workers what they can learn nowhere else: the partition count, a digest of the settings,
and the meters that may be on another partition too.
"""

import re
import uuid

from kafka import KafkaAdminClient
from kafka.structs import OffsetAndMetadata

from kilocast.stream.settings.kafka import KafkaSettings


def stamped(offset: int, partitions: int, settings: str = "", strays: str = "") -> OffsetAndMetadata:
    fields = {"partitions": partitions, "commit": uuid.uuid4().hex, "settings": settings, "strays": strays}
    note = " ".join(f"{name}={value}" for name, value in fields.items() if value)
    return OffsetAndMetadata(offset, f"kilocast {note}", -1)


def committed_offsets(admin: KafkaAdminClient, settings: KafkaSettings) -> dict[int, OffsetAndMetadata]:
    """The workers', by partition of the readings topic."""
    group, topic = settings.topic_prefix, settings.topic("readings")
    return {
        at.partition: done for at, done in admin.list_group_offsets(group)[group].items() if at.topic == topic
    }


def stamp_of(committed: OffsetAndMetadata | None) -> tuple[int, str] | None:
    """What to compare. The broker may fill in the rest."""
    return None if committed is None else (committed.offset, committed.metadata)


def partitions_in(committed: OffsetAndMetadata) -> int | None:
    """None if no worker committed this offset."""
    match = re.match(r"kilocast partitions=(\d+) ", committed.metadata or "")
    return int(match[1]) if match else None


def digest_in(committed: OffsetAndMetadata | None) -> str | None:
    """The `settings_digest` of the worker that committed."""
    return _field(committed, "settings")


def strays_in(committed: OffsetAndMetadata | None) -> str | None:
    return _field(committed, "strays")


def _field(committed: OffsetAndMetadata | None, name: str) -> str | None:
    match = re.match(rf"kilocast .* {name}=(\S+)", (committed and committed.metadata) or "")
    return match[1] if match else None
