"""Sorts records by time in bounded memory, with a temporary file for what does not fit."""

import heapq
import pickle
import tempfile
from collections.abc import Iterator
from itertools import islice
from operator import itemgetter
from typing import IO

from kilocast.connectors.files.conversion.records import Record

_HELD = 30_000
_BATCH = 200
_TIME = itemgetter(0)


def in_time_order(records: Iterator[Record]) -> Iterator[Record]:
    """Records with the same time keep the file's order."""
    chunk = sorted(islice(records, _HELD), key=_TIME)
    if len(chunk) < _HELD:
        yield from chunk
        return
    with tempfile.TemporaryFile(prefix="kilocast-") as spill:
        starts: list[int] = []
        latest = float("inf")
        while chunk:
            # A chunk that carries on from the last one lengthens its run, so a sorted file stays one run.
            if chunk[0][0] < latest:
                starts.append(spill.tell())
            latest = chunk[-1][0]
            for first in range(0, len(chunk), _BATCH):
                pickle.dump(chunk[first : first + _BATCH], spill, pickle.HIGHEST_PROTOCOL)
            chunk.clear()
            chunk = sorted(islice(records, _HELD), key=_TIME)
        runs = [
            _run(spill, start, end) for start, end in zip(starts, [*starts[1:], spill.tell()], strict=True)
        ]
        yield from heapq.merge(*runs, key=_TIME)


def _run(spill: IO[bytes], position: int, end: int) -> Iterator[Record]:
    while position < end:
        spill.seek(position)
        batch = pickle.load(spill)
        position = spill.tell()
        yield from batch
