"""The export file. It is a stored format: what one version wrote, every later one must read.

It holds a mark, a version, frames, and the SHA-256 of all that. A frame is a letter for its kind, the lengths of
its two parts, a JSON object, and raw bytes: a snapshot compressed with zstd, or a record's key and value.
"""

import hashlib
import os
import struct
from collections.abc import Iterator
from typing import IO, ClassVar

import zstandard
from pydantic import BaseModel, ValidationError

from kilocast.stream.engine.transfer import Role
from kilocast.stream.errors import InputError
from kilocast.stream.records import Record

VERSION = 1
MARK = b"Kilocast state export\n"
_START = struct.Struct(f">{len(MARK)}sH")
_FRAME = struct.Struct(">cII")
_DIGEST_BYTES = hashlib.sha256().digest_size
_LARGEST_SNAPSHOT = 2**30


class Source(BaseModel):
    """The first frame."""

    kind: ClassVar[bytes] = b"H"
    # Tells an import that was cut short whether this is the file that it had begun.
    id: str
    # Whether it has all of a deployment's meters.
    whole: bool
    # Kafka's ids for the deployment's topics, by which an import knows that the file has come home.
    readings_topic: str | None = None
    forecasts_topic: str | None = None


class Stretch(BaseModel):
    """A partition's snapshots cover its readings up to `processed`. The file has the records from there to `end`."""

    kind: ClassVar[bytes] = b"P"
    partition: int
    processed: int
    end: int


class Saved(BaseModel):
    """A snapshot. A split meter has one from each of its partitions."""

    kind: ClassVar[bytes] = b"S"
    key: str
    partition: int
    # How many the readings topic had when it was saved, or 0 if it was never on one.
    partitions: int


class Carried(BaseModel):
    """A record of the readings topic that the snapshots have not seen."""

    kind: ClassVar[bytes] = b"R"
    partition: int
    offset: int
    time: float | None
    role: Role
    key_bytes: int | None

    def record(self, data: bytes) -> Record:
        key = None if self.key_bytes is None else data[: self.key_bytes]
        return Record(self.offset, self.time, key, data[self.key_bytes or 0 :])


Frame = Source | Stretch | Saved | Carried
_KINDS: dict[bytes, type[Frame]] = {frame.kind: frame for frame in (Source, Stretch, Saved, Carried)}


class ArchiveWriter:
    def __init__(self, file: IO[bytes], source: Source) -> None:
        self._file, self._digest, self._zstd = file, hashlib.sha256(), zstandard.ZstdCompressor()
        self._write(_START.pack(MARK, VERSION))
        self.add(source)

    def add(self, frame: Frame, data: bytes = b"") -> None:
        fields = frame.model_dump_json().encode()
        data = self._zstd.compress(data) if isinstance(frame, Saved) else data
        self._write(_FRAME.pack(frame.kind, len(fields), len(data)) + fields + data)

    def add_record(self, partition: int, role: Role, record: Record) -> None:
        offset, time, key, value = record
        key_bytes = None if key is None else len(key)
        frame = Carried(partition=partition, offset=offset, time=time, role=role, key_bytes=key_bytes)
        self.add(frame, (key or b"") + (value or b""))

    def finish(self) -> None:
        self._file.write(self._digest.digest())
        self._file.flush()

    def _write(self, data: bytes) -> None:
        self._digest.update(data)
        self._file.write(data)


class ArchiveReader:
    """Making one checks the whole file. `name` is for messages."""

    def __init__(self, file: IO[bytes], name: str) -> None:
        self.name, self._file, self._zstd = name, file, zstandard.ZstdDecompressor()
        self._end = file.seek(0, os.SEEK_END) - _DIGEST_BYTES
        self._check()
        source = self._frame_at(_START.size)[0]
        if not isinstance(source, Source):
            raise self._damaged("it does not say where it is from")
        self.source = source

    def frames(self) -> Iterator[tuple[int, Frame, bytes]]:
        """Each with its position, by which `snapshot_at` finds it again."""
        position = _START.size
        while position < self._end:
            frame, data, following = self._frame_at(position)
            yield position, frame, data
            position = following

    def snapshot_at(self, position: int) -> bytes:
        return self._frame_at(position)[1]

    def _check(self) -> None:
        self._file.seek(0)
        start = self._file.read(_START.size)
        if not start.startswith(MARK):
            raise InputError(f"{self.name} was not written by `state export` or by `replay --save-state`")
        if self._end < _START.size:
            raise self._damaged("it is cut short")
        if (version := _START.unpack(start)[1]) > VERSION:
            raise InputError(
                f"{self.name} has format {version}, from a newer Kilocast; this one reads up to {VERSION}"
            )
        digest = hashlib.sha256(start)
        for position in range(_START.size, self._end, 2**20):
            digest.update(self._file.read(min(2**20, self._end - position)))
        if digest.digest() != self._file.read():
            raise self._damaged("it was cut short or changed, as its checksum does not match")

    def _frame_at(self, position: int) -> tuple[Frame, bytes, int]:
        self._file.seek(position)
        kind, fields_size, data_size = _FRAME.unpack(self._file.read(_FRAME.size))
        following = position + _FRAME.size + fields_size + data_size
        if kind not in _KINDS or following > self._end:
            raise self._damaged(f"there is no frame at byte {position:,}")
        try:
            frame = _KINDS[kind].model_validate_json(self._file.read(fields_size))
            data = self._file.read(data_size)
            if isinstance(frame, Saved):
                if zstandard.frame_content_size(data) > _LARGEST_SNAPSHOT:
                    raise self._damaged(f"the snapshot at byte {position:,} is over 1 GiB")
                data = self._zstd.decompress(data)
        except (ValidationError, zstandard.ZstdError):
            raise self._damaged(f"the frame at byte {position:,} cannot be read") from None
        return frame, data, following

    def _damaged(self, why: str) -> InputError:
        return InputError(f"{self.name} is damaged: {why}")
