"""From a record's bytes to a message."""

import orjson
from pydantic import BaseModel, ValidationError

from kilocast.stream.messages import MAX_RECORD_BYTES, Ahead, Forget, Message, Reading, Reset
from kilocast.stream.records import RefusalError
from kilocast.stream.settings.validation_errors import describe_problems

_OTHER_KINDS: dict[str, type[Ahead | Reset | Forget]] = {"ahead": Ahead, "reset": Reset, "forget": Forget}
_validate_reading = Reading.__pydantic_validator__.validate_json


def parse(value: bytes | None) -> Message:
    if not value:
        raise RefusalError("invalid", "the record has no value; it must be a reading in JSON")
    if len(value) > MAX_RECORD_BYTES:
        raise RefusalError(
            "too_large", f"the record has {len(value):,} bytes; the limit is {MAX_RECORD_BYTES:,}"
        )
    try:
        reading: Reading = _validate_reading(value)
    except ValidationError as error:
        # Nearly every record is a reading, so the other kinds are tried only now.
        kind = _OTHER_KINDS.get(_kind_of(value))
        if kind is None:
            raise _refusal(error, Reading) from None
    else:
        return reading
    try:
        return kind.model_validate_json(value)
    except ValidationError as error:
        raise _refusal(error, kind) from None


def _kind_of(value: bytes) -> str:
    try:
        fields = orjson.loads(value)
    except orjson.JSONDecodeError:
        # orjson refuses NaN, which pydantic reads as a missing driver.
        return "ahead" if b'"ahead"' in value else ""
    return str(fields.get("kind")) if isinstance(fields, dict) else ""


def _refusal(error: ValidationError, kind: type[BaseModel]) -> RefusalError:
    return RefusalError("invalid", describe_problems(error, kind))
