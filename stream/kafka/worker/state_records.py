"""How the engine's entries are laid out on the state topic, whose records are limited to about 1 MB.

An entry is cut into parts, which are always written in one transaction. A part's key is its number, a slash
and the entry's key. Its value is a header (format version, number of parts, partitions of the readings topic,
CRC-32 of the whole entry), then its share of the bytes.
"""

import struct
import zlib
from collections.abc import Iterable, Iterator, Mapping

from kilocast.stream.errors import SnapshotError
from kilocast.stream.kafka.topics import REPAIR

Entry = tuple[bytes, bytes | None]

PART_BYTES = 512 * 1024
_VERSION = 1
_HEADER = struct.Struct(">BIII")


class StateWriter:
    """Cuts one partition's entries into records. `record_keys` are those that the partition holds already."""

    def __init__(self, partitions: int, record_keys: Iterable[bytes] = ()) -> None:
        self._partitions = partitions
        # Of the entries with several parts, so that one that shrinks leaves none behind.
        self._parts: dict[bytes, int] = {}
        for record_key in record_keys:
            number, _, key = record_key.partition(b"/")
            if number.isdigit() and int(number) >= self._parts.get(key, 1):
                self._parts[key] = int(number) + 1

    def records(self, entries: Iterable[Entry]) -> Iterator[Entry]:
        for key, value in entries:
            parts = [] if value is None else self._cut(value)
            for number in range(max(len(parts), self._parts.pop(key, 1))):
                yield _record_key(number, key), parts[number] if number < len(parts) else None
            if len(parts) > 1:
                self._parts[key] = len(parts)

    def _cut(self, value: bytes) -> list[bytes]:
        starts = range(0, max(len(value), 1), PART_BYTES)
        header = _HEADER.pack(_VERSION, len(starts), self._partitions, zlib.crc32(value))
        return [header + value[start : start + PART_BYTES] for start in starts]


def entry_keys(records: Mapping[bytes, bytes]) -> list[bytes]:
    return [record_key[2:] for record_key in records if record_key.startswith(b"0/")]


def written_for(first_part: bytes) -> int:
    """The number of partitions that the readings topic had when an entry was saved."""
    return int(_HEADER.unpack_from(first_part)[2]) if len(first_part) >= _HEADER.size else 0


def take_entry(records: dict[bytes, bytes], key: bytes, partitions: int) -> bytes:
    """Join an entry's parts, and remove them from `records`, the latest value of each record key."""
    name = repr(key[:250].decode(errors="replace"))
    first = records.pop(_record_key(0, key))
    if len(first) < _HEADER.size:
        raise SnapshotError(f"the snapshot {name} is damaged: it is cut short")
    version, count, saved_with, checksum = _HEADER.unpack_from(first)
    if version > _VERSION:
        raise SnapshotError(f"the snapshot {name} is from a newer version of Kilocast, or damaged")
    later = (records.pop(_record_key(number, key), b"") for number in range(1, min(count, len(records) + 1)))
    value = b"".join(part[_HEADER.size :] for part in (first, *later))
    if zlib.crc32(value) != checksum:
        raise SnapshotError(f"the snapshot {name} is damaged: its checksum is wrong")
    if saved_with != partitions:
        raise PartitionsChangedError(saved_with, partitions)
    return value


def with_cure(error: SnapshotError, place: str = "") -> SnapshotError:
    """The error as the worker's last word, with the way on that keeps the most."""
    if "newer version" in str(error):
        cure = "Run the newer version again"
    elif isinstance(error, LostStateError):
        cure = "Run `kilocast state import BACKUP --keep-live`, which brings back what is lost and keeps the rest"
    else:
        cure = REPAIR
    return SnapshotError(
        f"{place}{error}. Nothing was changed. {cure}; docs/operations.md tells how. "
        "The last resort, `kilocast run --discard-bad-state`, gives that state up"
    )


class LostStateError(SnapshotError):
    """What meters have learnt is no longer on the state topic."""


class PartitionsChangedError(SnapshotError):
    def __init__(self, before: int, now: int) -> None:
        super().__init__(
            f"the readings topic had {before} partitions when the state was saved and has {now} now, "
            "so meters have moved away from their state"
        )


def _record_key(number: int, key: bytes) -> bytes:
    return b"%d/%s" % (number, key)
