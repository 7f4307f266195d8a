"""The note that goes with each committed offset.

It is unique to the commit, so a worker can tell whether the engine that it holds is still the latest.
It also names the partition count, which a worker that holds only new partitions can learn nowhere else.
"""

import re
import uuid

from kafka.structs import OffsetAndMetadata


def stamped(offset: int, partitions: int) -> OffsetAndMetadata:
    return OffsetAndMetadata(offset, f"kilocast partitions={partitions} commit={uuid.uuid4().hex}", -1)


def stamp_of(committed: OffsetAndMetadata | None) -> tuple[int, str] | None:
    """What to compare. The broker may fill in the rest."""
    return None if committed is None else (committed.offset, committed.metadata)


def partitions_in(committed: OffsetAndMetadata) -> int | None:
    """None if no worker committed this offset."""
    match = re.match(r"kilocast partitions=(\d+) ", committed.metadata or "")
    return int(match[1]) if match else None
