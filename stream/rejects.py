"""Makes the message that says why a record was not used."""

import base64

from kilocast.stream.messages import MAX_RECORD_BYTES, Reject
from kilocast.stream.records import Output, Record, RefusalError

_LONGEST_KEY = 1_024
# JSON can spell a character in six bytes, so longer text might make a reject that the broker refuses.
_LONGEST_TEXT = 16 * 1_024


def reject_of(record: Record, refusal: RefusalError, topic: str, partition: int) -> Output:
    key = record.key and record.key[:_LONGEST_KEY]
    value = record.value and record.value[:MAX_RECORD_BYTES]
    as_text = _is_short_text(key) and _is_short_text(value)
    reject = Reject(
        code=refusal.code,
        reason=refusal.reason,
        topic=topic,
        partition=partition,
        offset=record.offset,
        key=_spell(key, as_text),
        value=_spell(value, as_text),
        encoding="utf-8" if as_text else "base64",
        truncated=(key, value) != (record.key, record.value),
    )
    return Output("rejects", key, reject.model_dump_json().encode())


def _is_short_text(data: bytes | None) -> bool:
    return data is None or (len(data) <= _LONGEST_TEXT and data.decode(errors="replace").encode() == data)


def _spell(data: bytes | None, as_text: bool) -> str | None:
    return None if data is None else (data if as_text else base64.b64encode(data)).decode()
