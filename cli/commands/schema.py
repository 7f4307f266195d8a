"""`kilocast schema`"""

import json
from typing import Annotated

import typer

from kilocast.stream.errors import InputError


def schema(
    message: Annotated[
        str | None,
        typer.Argument(
            help="reading, ahead, reset, forget, forecast, alert or reject. Default: all, by name.",
            show_default=False,
        ),
    ] = None,
) -> None:
    """Print the JSON Schemas of the messages."""
    from kilocast.stream.messages import SCHEMAS

    schemas = {name: kind.model_json_schema() for name, kind in SCHEMAS.items()}
    if message is not None and message not in schemas:
        raise InputError(f"there is no message {message!r}; choose from {', '.join(schemas)}")
    print(json.dumps(schemas if message is None else schemas[message], indent=2))
