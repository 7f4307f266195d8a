"""A CSV file that takes part in a database's transaction.

The database records where the file ends. What lies beyond was never committed, and is cut off. A rewrite goes
to a numbered copy, which takes the file's place once the database has committed that number.
"""

import csv
import os
import shutil
import zlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import sqlalchemy as sql

from kilocast.stream.errors import InputError

FILES = sql.Table(
    "kilocast_files",
    sql.MetaData(),
    sql.Column("role", sql.Text, primary_key=True),
    sql.Column("size", sql.BigInteger, nullable=False),
    # Of the last bytes, to tell a file that was saved by another program from one with rows to cut off.
    sql.Column("checksum", sql.BigInteger, nullable=False),
    sql.Column("rewrites", sql.Integer, nullable=False),
)
_CHECKED_BYTES = 1_024


class CsvFile:
    """For the length of one transaction. Making it brings the file back to what was last committed."""

    def __init__(self, connection: sql.Connection, role: str, path: Path) -> None:
        self._connection, self._role, self._final = connection, role, path
        # Until the commit, writes go to a rewritten copy if there is one.
        self._path = path
        record = connection.execute(FILES.select().where(FILES.c.role == role)).first()
        self._rewrites: int = record.rewrites if record else 0
        if self._copy(self._rewrites).exists():
            self._copy(self._rewrites).replace(path)
        for uncommitted in (self._rewrites + 1, "draft"):
            self._copy(uncommitted).unlink(missing_ok=True)
        is_empty = not path.exists() or not path.stat().st_size
        self.is_new = is_empty and (record is None or record.size > 0)
        """Whether it was never written, or was taken away. Then `begin` must be committed before any row."""
        if is_empty:
            return
        if record is None:
            raise InputError(f"{path} exists, and no export has a record of writing it; name another file")
        if record.checksum != _checksum(path, record.size):
            raise InputError(f"{path} was changed by another program; move it away, and it is written anew")
        if path.stat().st_size > record.size:
            os.truncate(path, record.size)

    def begin(self) -> None:
        self._path.touch()
        self._record()

    @property
    def header(self) -> list[str]:
        if not self._path.exists():
            return []
        with self._path.open(encoding="utf-8") as file:
            return next(csv.reader(file), [])

    def append(self, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
        """`header` may have more columns than the file, whose old rows then get them empty."""
        if not self.header:
            _append(self._path, [header])
        elif self.header != list(header):
            self._rewrite(header, ([row.get(name) for name in header] for row in self._rows()))
        _append(self._path, rows)
        self._record()

    def remove(self, first_cells: set[str]) -> int:
        """Remove the rows that begin with one of these cells, and tell how many there were."""
        header = self.header
        count = sum(row[header[0]] in first_cells for row in self._rows()) if header else 0
        if count:
            self._rewrite(header, (row.values() for row in self._rows() if row[header[0]] not in first_cells))
            self._record()
        return count

    def _rows(self) -> Iterator[dict[str, str]]:
        with self._path.open(encoding="utf-8", newline="") as file:
            yield from csv.DictReader(file)

    def _rewrite(self, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
        draft = self._copy("draft")
        draft.write_bytes(b"")
        shutil.copymode(self._final, draft)
        _append(draft, [header])
        _append(draft, rows)
        self._rewrites += self._path == self._final
        self._path = draft.replace(self._copy(self._rewrites))

    def _copy(self, label: int | str) -> Path:
        return self._final.with_name(f".{self._final.name}.{label}")

    def _record(self) -> None:
        size = self._path.stat().st_size
        state = {"size": size, "checksum": _checksum(self._path, size), "rewrites": self._rewrites}
        self._connection.execute(FILES.insert().prefix_with("OR REPLACE").values(role=self._role, **state))


def _append(path: Path, rows: Iterable[Iterable[Any]]) -> None:
    with path.open("a", encoding="utf-8", newline="") as file:
        # Told to end lines with \n alone, the writer would leave a \r within a cell unquoted.
        csv.writer(SimpleNamespace(write=lambda line: file.write(line[:-2] + "\n"))).writerows(rows)
        file.flush()
        os.fsync(file.fileno())


def _checksum(path: Path, size: int) -> int:
    with path.open("rb") as file:
        file.seek(max(size - _CHECKED_BYTES, 0))
        return zlib.crc32(file.read(min(size, _CHECKED_BYTES)))
