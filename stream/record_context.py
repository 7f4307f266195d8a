"""The handling of one input record: where its outputs, counts and log lines go."""

import base64
import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from kilocast.models.core.compiled import Floats
from kilocast.models.core.timeline import Timeline
from kilocast.stream.messages import MAX_RECORD_BYTES, Reject, Status
from kilocast.stream.records import Output, Record, RefusalError
from kilocast.stream.tally import Tally

_log = logging.getLogger(__name__)
_LONGEST_KEY = 1_024
# JSON can spell a character in six bytes, so longer text might make a reject that the broker refuses.
_LONGEST_TEXT = 16 * 1_024


class Step(NamedTuple):
    """What one meter made of one reading, for a driver that wants more than the messages say."""

    meter_id: str
    timeline: Timeline
    gain: float  # Turns the unit of the timeline into that of the meter.
    value: float | None
    flags: list[str]
    status: Status
    # The forecast and its 80% interval, in the meter's unit, if it was published.
    published: Floats | None


Observer = Callable[[Step], None]


@dataclass(slots=True)
class RecordContext:
    record: Record
    topic: str
    partition: int
    tally: Tally
    # While catching up after a restore, the state changes as before, and nothing is said or counted again.
    muted: bool = False
    observer: Observer | None = None
    outputs: list[Output] = field(default_factory=list)
    # Set by a change that replaying the record would not bring back, such as new settings.
    save_now: bool = False

    def aside(self) -> "RecordContext":
        """A context for going over readings that were counted already."""
        return RecordContext(self.record, self.topic, self.partition, Tally(), muted=True)

    def say(self, meter_id: str, text: str) -> None:
        if not self.muted:
            _log.warning("meter %r: %s", meter_id, text)

    def reject(self, record: Record, refusal: RefusalError) -> None:
        self.tally.outcomes["rejected"] += 1
        self.tally.rejects[refusal.code] += 1
        key, value = (
            record.key and record.key[:_LONGEST_KEY],
            record.value and record.value[:MAX_RECORD_BYTES],
        )
        as_text = _is_short_text(key) and _is_short_text(value)
        reject = Reject(
            code=refusal.code,
            reason=refusal.reason,
            topic=self.topic,
            partition=self.partition,
            offset=record.offset,
            key=_spell(key, as_text),
            value=_spell(value, as_text),
            encoding="utf-8" if as_text else "base64",
            truncated=(key, value) != (record.key, record.value),
        )
        self.outputs.append(Output("rejects", key, reject.model_dump_json().encode()))


def _is_short_text(data: bytes | None) -> bool:
    return data is None or (len(data) <= _LONGEST_TEXT and data.decode(errors="replace").encode() == data)


def _spell(data: bytes | None, as_text: bool) -> str | None:
    return None if data is None else (data if as_text else base64.b64encode(data)).decode()
