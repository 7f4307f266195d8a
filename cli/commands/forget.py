"""`kilocast forget`: erases a meter."""

from typing import Annotated

import typer

from kilocast.cli.flags.groups import with_flag_groups
from kilocast.cli.flags.settings import BrokerFlags, ConfigFlags, text_flag
from kilocast.stream.errors import InputError


@with_flag_groups
def forget(
    meter: Annotated[
        str,
        typer.Argument(
            help="The meter's id, or the name of a group that has left the settings.",
            metavar="ID",
            show_default=False,
        ),
    ],
    *,
    to: Annotated[
        str | None, text_flag("Also erase it from this target of `export` now. Default: export_to.", "TARGET")
    ] = None,
    broker: BrokerFlags,
    config: ConfigFlags,
) -> None:
    """Erase a meter from the state, the metrics, the page and exported tables. It asks no question."""
    from pydantic import ValidationError

    from kilocast.stream.kafka.admin.forget import forget_meter
    from kilocast.stream.messages import Forget

    settings = config.load(broker, export_to=to)
    try:
        order = Forget(kind="forget", meter_id=meter)
    except ValidationError:
        raise InputError("a meter's id is text of 1 to 200 characters") from None
    if meter in settings.groups and meter not in settings.group_of:
        raise InputError(
            f"{meter!r} is a group in the settings; forget its members one by one, or take it out of them first"
        )
    forget_meter(settings, order)
    print(
        f"The page and `kilocast export` erase {meter!r} as soon as they run. "
        "The workers erase its state and metrics after the readings that are on the topic already."
    )
    if settings.export_to is not None:
        from kilocast.connectors.export import describe_target, erase_meter

        target = settings.export_to.get_secret_value()
        print(f"Removed {erase_meter(target, meter):,} row(s) from {describe_target(target)}.")
    if meter in settings.named_meters or meter in settings.group_of:
        print(
            "The settings still name it. Take it out of them, and stop its feed: a new reading brings it back."
        )
