"""Sorts a partition's records by key on disk, so that memory does not grow with the number of meters."""

import heapq
import sqlite3
from collections.abc import Collection, Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Any

from kilocast.stream.engine.state_store import GROUP_PREFIX
from kilocast.stream.engine.transfer import FORGET_PREFIX, Role, subject_of
from kilocast.stream.errors import KilocastError
from kilocast.stream.kafka.worker.state_records import take_entry, written_for
from kilocast.stream.records import Record

Scratch = sqlite3.Connection
Spooled = tuple[int, Role, Record]


@contextmanager
def scratch_space() -> Iterator[Scratch]:
    """A database whose file has no name, so that not even a kill leaves meters' data behind."""
    try:
        with closing(sqlite3.connect("")) as database:
            database.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF")
            yield database
    except sqlite3.OperationalError as error:
        problem = (
            f"cannot use the temporary folder ({error}); set TMPDIR to one with room for a partition's state"
        )
        raise KilocastError(problem) from error


class SnapshotSpool:
    """The latest value of each record key in one partition of the state topic. Records may come in any order."""

    def __init__(self, database: Scratch) -> None:
        self._database = database
        database.execute(
            "CREATE TABLE IF NOT EXISTS parts (key, number, offset, gone, value, PRIMARY KEY (key, number))"
        )
        database.execute("DELETE FROM parts")

    def add(self, record: Any, keep_value: bool = True) -> None:
        number, slash, key = (record.key or b"").partition(b"/")
        if slash and number.isdigit() and len(number) < 10:
            self._database.execute(
                "INSERT INTO parts VALUES (?, ?, ?, ?, ?) ON CONFLICT (key, number) DO UPDATE "
                "SET (offset, gone, value) = (excluded.offset, excluded.gone, excluded.value) "
                "WHERE excluded.offset > offset",
                (key, int(number), record.offset, record.value is None, record.value if keep_value else b""),
            )

    def entries(self) -> Iterator[tuple[bytes, int]]:
        """The key of each entry that has any part left, in order, and how many record keys it spans."""
        return self._database.execute(
            "SELECT key, max(number) + 1 FROM parts WHERE NOT gone GROUP BY key ORDER BY key"
        )

    def has(self, key: bytes) -> bool:
        query = "SELECT 1 FROM parts WHERE key = ? AND number = 0 AND NOT gone"
        return self._database.execute(query, (key,)).fetchone() is not None

    def snapshot(self, key: bytes) -> tuple[bytes, int]:
        """Its bytes, and the number of partitions that it was saved for. Raises SnapshotError."""
        rows = self._database.execute("SELECT number, value FROM parts WHERE key = ? AND NOT gone", (key,))
        records = {b"0/" + key: b""} | {b"%d/%s" % (number, key): value for number, value in rows}
        partitions = written_for(records[b"0/" + key])
        return take_entry(records, key, partitions), partitions


class RecordSpool:
    """Records of readings topics, by what they are about. Those of a later `era` come after all of an earlier."""

    def __init__(self, database: Scratch) -> None:
        self._database = database
        database.execute(
            "CREATE TABLE IF NOT EXISTS records (subject, era, partition, offset, role, meter, time, key, value,"
            " PRIMARY KEY (subject, era, partition, offset))"
        )
        self.clear()

    def clear(self) -> None:
        self._database.execute("DELETE FROM records")

    def add(
        self,
        partition: int,
        role: Role,
        record: Record,
        about: tuple[bytes, str | None] | None = None,
        era: int = 0,
    ) -> None:
        """`about` is what `subject_of` gives, if the caller has it already."""
        subject, meter = about or subject_of(record)
        row = subject, era, partition, record.offset, int(role), meter, record.time, record.key, record.value
        self._database.execute("INSERT OR IGNORE INTO records VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", row)

    def subjects(self, kind: bytes = GROUP_PREFIX) -> Iterator[bytes]:
        query = "SELECT DISTINCT subject FROM records WHERE subject >= ? AND subject < ? ORDER BY subject"
        return (subject for (subject,) in self._database.execute(query, (kind, kind[:-1] + b"0")))

    def meters(self, subject: bytes) -> set[str]:
        query = "SELECT DISTINCT meter FROM records WHERE subject = ? AND meter NOT NULL"
        return {meter for (meter,) in self._database.execute(query, (subject,))}

    def partitions(self, subject: bytes, role: Role | None = None) -> list[int]:
        """Those with records about it, ending with the one that had the latest."""
        query = (
            "SELECT partition FROM records WHERE subject = ?1 AND era = 0 AND (?2 IS NULL OR role = ?2)"
            " GROUP BY partition ORDER BY max(time)"
        )
        return [number for (number,) in self._database.execute(query, (subject, role))]

    def settle(self, partition: int, processed: int, end: int) -> None:
        """Of the records that waited, those before `processed` no longer do. Those from `end` on are dropped."""
        place = "era = 0 AND partition = ? AND role = ?"
        self._database.execute(
            f"DELETE FROM records WHERE {place} AND offset >= ?", (partition, Role.WAITING, end)
        )
        self._database.execute(
            f"UPDATE records SET role = ? WHERE {place} AND offset < ?",
            (Role.PROCESSED, partition, Role.WAITING, processed),
        )

    def drop_forgotten(self) -> None:
        """Remove the records that name a meter, up to the last that erases it, and that one too."""
        self._database.execute(
            "DELETE FROM records WHERE meter NOT NULL AND offset <= (SELECT max(offset) FROM records AS erasure"
            " WHERE erasure.subject = CAST(? || records.meter AS BLOB))",
            (FORGET_PREFIX.decode(),),
        )

    def stream(
        self, subjects: Collection[bytes], partitions: Iterable[int], era: int = 0
    ) -> Iterator[Spooled]:
        """Each partition's in their order, and those of different partitions by their Kafka time."""
        streams = [
            heapq.merge(*(self._read(one, era, number) for one in subjects), key=lambda item: item[2].offset)
            for number in sorted(set(partitions))
        ]
        return heapq.merge(*streams, key=lambda item: item[2].time or 0.0)

    def _read(self, subject: bytes, era: int, partition: int) -> Iterator[Spooled]:
        rows = self._database.execute(
            "SELECT role, offset, time, key, value FROM records WHERE (subject, era, partition) = (?, ?, ?)"
            " ORDER BY offset",
            (subject, era, partition),
        )
        return ((partition, Role(role), Record(*fields)) for role, *fields in rows)
