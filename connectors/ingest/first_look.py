"""Judges a source by its first messages. If they leave doubt, ingest stops before it has taken any.

Once a source has been understood with these flags, an odd message is only a reject: nothing may stop a partition.
"""

import hashlib
import time
from collections.abc import Sequence

from kilocast.connectors.ingest.message import AMBIGUOUS, NOT_LOAD, Translation, shown
from kilocast.stream.errors import InputError
from kilocast.stream.settings import Settings

# A live source may begin with an odd message, so the next ones get a moment to arrive.
_GRACE_SECONDS = 2
_JUNK = ("invalid", "too_large", "internal")
_MUCH_JUNK = 100
_NEEDS_A_FLAG = (AMBIGUOUS, "no_offset")
_FLAGS = ("meter_field", "meter_key", "meter_level", "time_field", "arrival_time", "value_field")


def check_understood(translations: Sequence[Translation]) -> None:
    """Raises InputError if messages that need a flag are no fewer than those read, or if none could be read."""
    read = sum(bool(one.readings) for one in translations)
    refused = [(one.refusal, one.message) for one in translations if one.refusal and not one.readings]
    doubts = [pair for pair in refused if pair[0].code in _NEEDS_A_FLAG]
    if not read and not doubts:
        doubts = [pair for pair in refused if pair[0].code not in (*_JUNK, NOT_LOAD)]
        junk = [pair for pair in refused if pair[0].code in _JUNK]
        doubts = doubts or (junk if len(junk) >= _MUCH_JUNK else [])
    if doubts and len(doubts) >= read:
        refusal, message = doubts[0]
        raise InputError(
            f"cannot understand the messages on {shown(message.topic, 300)}: {refusal.reason}\n"
            f"One of them is {shown((message.value or b'')[:400].decode(errors='replace'), 400)}"
        )


class FirstLook:
    """`mark` is to be committed with the source's place, so that it outlives the process."""

    def __init__(self, settings: Settings) -> None:
        self.is_understood = False
        flags = repr([getattr(settings, name) for name in _FLAGS]).encode(errors="replace")
        self._mark = f"understood={hashlib.sha256(flags).hexdigest()[:8]}"
        self._doubted_at: float | None = None

    @property
    def mark(self) -> str:
        return self._mark if self.is_understood else ""

    def recall(self, committed: str | None) -> None:
        self.is_understood |= self._mark in (committed or "")

    def admits(self, translations: Sequence[Translation]) -> bool:
        """Whether these, which are all that is waiting, may be written. False means: ask again with more."""
        if self.is_understood:
            return True
        try:
            check_understood(translations)
        except InputError:
            self._doubted_at = self._doubted_at or time.monotonic()
            if time.monotonic() - self._doubted_at < _GRACE_SECONDS:
                return False
            raise
        self.is_understood = any(one.readings for one in translations)
        return True
