"""Kafka Connect's envelope, in which JSON carries its own schema."""

import base64
from decimal import Decimal
from typing import Any

_DECIMAL, _VARIABLE_DECIMAL = "org.apache.kafka.connect.data.Decimal", "io.debezium.data.VariableScaleDecimal"
_LONGEST_DECIMAL = 64


def is_envelope(document: Any) -> bool:
    return type(document) is dict and len(document) == 2 and "payload" in document and "schema" in document


def with_decimals(schema: Any, value: Any) -> Any:
    """A database's NUMERIC column comes as base64, which only the schema tells from text."""
    if type(schema) is not dict:
        return value
    if schema.get("name") == _DECIMAL and type(parameters := schema.get("parameters")) is dict:
        return _number(value, parameters.get("scale"))
    if schema.get("name") == _VARIABLE_DECIMAL and type(value) is dict:
        return _number(value.get("value"), value.get("scale"))
    if type(value) is list:
        return [with_decimals(schema.get("items"), item) for item in value]
    if type(value) is dict and type(fields := schema.get("fields")) is list:
        for field in fields:
            if type(field) is dict and type(name := field.get("field")) is str and name in value:
                value[name] = with_decimals(field, value[name])
    return value


def _number(text: Any, scale: Any) -> Any:
    if type(text) is not str or len(text) > _LONGEST_DECIMAL:
        return text
    try:
        return float(Decimal(int.from_bytes(base64.b64decode(text), signed=True)).scaleb(-int(scale)))
    except (ValueError, TypeError, ArithmeticError):
        return None
