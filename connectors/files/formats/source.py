"""A file's bytes, unpacked, and readable as often as needed."""

import gzip
import os
import shutil
import sys
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from kilocast.stream.errors import InputError

# Meter data packs 5 to 50 times smaller. Bombs come near deflate's own limit of 1,030.
_MOST_EXPANSION = 200
_ALWAYS_ALLOWED = 2 << 20
BLOCK = 1 << 20
_DAMAGE = (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, NotImplementedError)


def check_expansion(packed: int, unpacked: int) -> None:
    if unpacked > max(_ALWAYS_ALLOWED, _MOST_EXPANSION * packed):
        raise InputError(
            f"it unpacks to over {_MOST_EXPANSION} times its size, as an archive bomb does. "
            "If you trust it, unpack it or save it as CSV first"
        )


class Source:
    """A plain file, a gzipped one, the only file in a zip archive, or a copy of what came down a pipe."""

    def __init__(self, path: Path | str) -> None:
        self.path = self._regular_file(path)
        self.packing: str | None = None
        self.members: list[str] = []
        magic = self.head(4)
        if magic.startswith(b"\x1f\x8b"):
            self._check_gzip()
            self.packing = "gzip"
        elif magic == b"PK\x03\x04":
            self._look_into_zip()

    @property
    def is_workbook(self) -> bool:
        return "xl/workbook.xml" in self.members

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with _damage_explained(), self.path.open("rb") as raw:
            if self.packing == "gzip":
                yield cast(IO[bytes], gzip.GzipFile(fileobj=raw))
            elif self.packing == "zip":
                with zipfile.ZipFile(raw) as archive, archive.open(self.members[0]) as member:
                    yield member
            else:
                yield raw

    def head(self, size: int) -> bytes:
        with self.open() as data:
            return data.read(size)

    def _regular_file(self, path: Path | str) -> Path:
        if str(path) == "-":
            return self._copy_of(sys.stdin.buffer)
        file = Path(path).expanduser().absolute()
        if file.is_char_device():
            raise InputError("it is a device, not a file")
        if file.is_fifo():
            with file.open("rb") as pipe:
                return self._copy_of(pipe)
        # /dev/stdin would be another file in another process.
        return file.resolve()

    def _copy_of(self, pipe: IO[bytes]) -> Path:
        with tempfile.NamedTemporaryFile(prefix="kilocast-", delete=False) as copy:
            weakref.finalize(self, _remove_copy, Path(copy.name), os.getpid())
            shutil.copyfileobj(pipe, copy)
        return Path(copy.name)

    def _check_gzip(self) -> None:
        with _damage_explained(), self.path.open("rb") as raw, gzip.GzipFile(fileobj=raw) as data:
            while data.read(BLOCK):
                check_expansion(raw.tell(), data.tell())

    def _look_into_zip(self) -> None:
        with _damage_explained(), zipfile.ZipFile(self.path) as archive:
            entries = [entry for entry in archive.infolist() if not entry.is_dir()]
        check_expansion(self.path.stat().st_size, sum(entry.file_size for entry in entries))
        if any(entry.flag_bits & 1 for entry in entries):
            raise InputError("the archive has a password. Unpack it first")
        self.members = [entry.filename for entry in entries if not entry.filename.startswith("__MACOSX/")]
        if self.is_workbook:
            return
        if len(self.members) != 1:
            raise InputError(
                f"it is a zip archive of {len(self.members)} files, and no xlsx workbook. "
                "Unpack it and name one file, or save it as xlsx or CSV"
            )
        self.packing = "zip"


def _remove_copy(path: Path, owner: int) -> None:
    # A forked process inherits the finalizer, but the copy is not its own.
    if os.getpid() == owner:
        path.unlink(missing_ok=True)


@contextmanager
def _damage_explained() -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise InputError(f"the archive is damaged or cut short ({error})") from None
