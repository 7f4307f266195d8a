"""`kilocast reset`: makes one meter forget."""

from typing import Annotated

import typer

from kilocast.cli.flags.groups import with_flag_groups
from kilocast.cli.flags.settings import BrokerFlags, ConfigFlags
from kilocast.stream.errors import InputError


@with_flag_groups
def reset(
    meter: Annotated[str, typer.Argument(help="The meter's id.", metavar="METER", show_default=False)],
    broker: BrokerFlags,
    config: ConfigFlags,
) -> None:
    """Make a meter forget all that it has learnt. It starts again with its next reading."""
    from pydantic import ValidationError

    from kilocast.stream.kafka.publisher import Publisher
    from kilocast.stream.messages import Reset

    settings = config.load(broker)
    try:
        value = Reset(kind="reset", meter_id=meter).model_dump_json().encode()
    except ValidationError:
        raise InputError("a meter's id is text of 1 to 200 characters") from None
    # A mistyped prefix must not make a new topic and look like a success.
    with Publisher(settings.changed(create_topics=False)) as publisher:
        publisher.send_to_meter(settings.key_of(meter).encode(), value)
    print(f"The reset of {meter!r} is on {publisher.topic}. It takes effect after the readings before it.")
