"""Finds meters that are on two partitions, whichever workers hold those.

At least one of the two is a stray: it is not where `partitioner` would put it. Each commit's note gives the
fingerprints of its partition's strays, and every worker looks for those among its own keys. Where producers
hash as the settings say, there are no strays, and this costs nothing.
"""

import hashlib
import logging
import random
import re
import time
import zlib
from base64 import urlsafe_b64encode
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from kilocast.stream.kafka.publisher import partition_of
from kilocast.stream.kafka.topics import REPAIR

_log = logging.getLogger(__name__)

_LENGTH = 8
# A note is limited to 4 KB, so many strays are shared out over pages, of which each commit shows one.
_PER_PAGE = 128
_PAGE = re.compile(r"(\d{1,6})/([1-9]\d{0,5}):([\w-]*)")
_REMIND_SECONDS = 3600


class Page(NamedTuple):
    number: int
    of: int
    fingerprints: frozenset[str]

    def covers(self, fingerprint: str) -> bool:
        return _page_of(fingerprint, self.of) == self.number

    @classmethod
    def parse(cls, text: str | None) -> "Page":
        if not (match := _PAGE.fullmatch(text or "")):
            return cls(0, 1, frozenset())
        return cls(int(match[1]), int(match[2]), frozenset(re.findall("." * _LENGTH, match[3])))


class Keys:
    """The Kafka keys that have state on one partition."""

    def __init__(self, number: int, partitions: int, partitioner: str) -> None:
        self.by_fingerprint: dict[str, bytes] = {}
        self.strays: set[str] = set()
        self._number, self._partitions, self._partitioner = number, partitions, partitioner

    def note(self, key: bytes, is_there: bool) -> None:
        fingerprint = urlsafe_b64encode(hashlib.blake2b(key, digest_size=6).digest()).decode()
        if not is_there:
            self.by_fingerprint.pop(fingerprint, None)
            self.strays.discard(fingerprint)
        elif fingerprint not in self.by_fingerprint:
            self.by_fingerprint[fingerprint] = key
            if partition_of(key, self._partitions, self._partitioner) != self._number:
                self.strays.add(fingerprint)

    def page(self) -> str:
        """For a commit's note."""
        if not self.strays:
            return ""
        pages = -(-len(self.strays) // _PER_PAGE)
        number = random.randrange(pages)
        return f"{number}/{pages}:" + "".join(one for one in self.strays if _page_of(one, pages) == number)


class SplitWatch:
    def __init__(self) -> None:
        # The partition held here, the other partition, and the key's fingerprint.
        self._splits: set[tuple[int, int, str]] = set()
        self._said_at = 0.0

    def update(self, held: Mapping[int, Keys], notes: Mapping[int, str | None]) -> dict[int, int]:
        """`notes` has each partition's latest page. Gives the number of split keys on each that is held."""
        pages = {number: Page.parse(text) for number, text in notes.items()}
        pages |= {number: Page(0, 1, frozenset(keys.strays)) for number, keys in held.items()}
        before = self._splits
        self._splits = {
            (here, there, one)
            for here, there, one in before
            if here in held
            and one in held[here].by_fingerprint
            and there in pages
            and not pages[there].covers(one)
        }
        self._splits |= {
            (here, there, one)
            for there, page in pages.items()
            for here, keys in held.items()
            if here != there
            for one in keys.by_fingerprint.keys() & page.fingerprints
        }
        is_due = time.monotonic() - self._said_at > _REMIND_SECONDS
        if news := self._splits if is_due else self._splits - before:
            self._say(sorted((held[here].by_fingerprint[one], here, there) for here, there, one in news))
        counts = Counter(here for here, _ in {(here, one) for here, _, one in self._splits})
        return {number: counts[number] for number in held}

    def _say(self, splits: list[tuple[bytes, int, int]]) -> None:
        self._said_at = time.monotonic()
        (key, *numbers), others = splits[0], len({split[0] for split in splits}) - 1
        _log.warning(
            "the meter %r is split over the partitions %d and %d%s: each learns it from a part of its readings. "
            "Its producers hash keys differently. Make them hash alike, and set `partitioner` to match "
            "(librdkafka hashes like Java with partitioner=murmur2_random). %s",
            *(key.decode(errors="replace"), *sorted(numbers)),
            *(f", and {others:,} more are split too" if others else "", REPAIR),
        )


def _page_of(fingerprint: str, pages: int) -> int:
    return zlib.crc32(fingerprint.encode()) % pages
