import signal
import sys
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from kilocast.cli.flags.faults import FaultFlags
from kilocast.cli.flags.files import FileFlags, rows_of
from kilocast.cli.flags.groups import with_flag_groups
from kilocast.cli.flags.settings import BrokerFlags, ConfigFlags
from kilocast.stream.errors import InputError

if TYPE_CHECKING:
    from kilocast.simulators.feed import Delivery
    from kilocast.stream.settings import Settings


def _fleet_option(*names: str, **options: Any) -> Any:
    return typer.Option(*names, show_default=False, rich_help_panel="The fleet, with no FILE", **options)


@dataclass(frozen=True)
class FleetFlags:
    meters: Annotated[int | None, _fleet_option(help="How many meters, up to 10,000. Default: 12.")] = None
    days: Annotated[
        int | None, _fleet_option(help="How many days ago to start. Default: 21.", min=0, max=7_300)
    ] = None
    follow: Annotated[bool, _fleet_option("--follow", help="Go on in real time, until stopped.")] = False


@with_flag_groups
def feed(
    file: Annotated[
        Path | None,
        typer.Argument(help="The readings, or - for standard input.", metavar="[FILE]", show_default=False),
    ] = None,
    *,
    broker: BrokerFlags,
    config: ConfigFlags,
    speed: Annotated[
        float | None,
        typer.Option(help="Times faster than real time. Default: as fast as it can.", metavar="X"),
    ] = None,
    history: Annotated[
        bool, typer.Option("--history", help="Have it learnt with no forecast or alert published.")
    ] = False,
    known_ahead: Annotated[bool, typer.Option(help="Send weather, holidays and extras ahead.")] = True,
    rehearsal: FaultFlags,
    seed: Annotated[int, typer.Option(help="The seed of the fleet and of the faults.")] = 0,
    fleet: FleetFlags,
    reading: FileFlags,
) -> None:
    """Publish a file, or the synthetic fleet, as readings."""
    from kilocast.simulators import pacing
    from kilocast.simulators.faults import inject
    from kilocast.simulators.feed import deliveries
    from kilocast.simulators.fleet import Fleet
    from kilocast.simulators.replay.run import settings_for_file

    _check_flags(file, speed, fleet, reading)
    faults = rehearsal.parsed()
    settings = config.load(broker, timezone=reading.timezone)
    step = settings.step or 900
    if file is None:
        meters = Fleet(12 if fleet.meters is None else fleet.meters, seed, step)
        days = 21 if fleet.days is None else fleet.days
        source = pacing.fleet_until_now(
            meters, days, settings, known_ahead=known_ahead, history=history, follow=fleet.follow
        )
    else:
        readings = reading.open(file, timezone=settings.timezone)
        settings = settings_for_file(settings, readings)
        source = deliveries(rows_of(readings), settings, known_ahead=known_ahead, history=history)
    source = inject(source, faults, seed)
    source = source if speed is None else pacing.at_speed(source, speed)
    _publish(pacing.never_early(source, step) if fleet.follow else source, settings, endless=fleet.follow)


def _check_flags(file: Path | None, speed: float | None, fleet: FleetFlags, reading: FileFlags) -> None:
    if speed is not None and not speed >= 0.001:
        raise InputError("--speed must be 0.001 or more; 1 is real time")
    if file is not None and fleet != FleetFlags():
        raise InputError("--meters, --days and --follow are for the synthetic fleet, not for a file")
    if file is None and reading != FileFlags():
        raise InputError("a flag for reading a file was given, but no FILE")


def _publish(source: Iterable["Delivery"], settings: "Settings", endless: bool) -> None:
    from kilocast.stream.kafka.publisher import Publisher

    # As a container's first process it would otherwise ignore SIGTERM.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    latest = 0.0
    with Publisher(settings) as publisher:
        try:
            for delivery in source:
                publisher.send(delivery.key, delivery.value)
                latest = max(latest, delivery.time)
        except KeyboardInterrupt:
            if not endless:
                raise
        finally:
            # After a bad row or an interruption too, the user must know what is on the topic.
            publisher.flush()
            print(f"published {publisher.confirmed:,} records to {publisher.topic}", file=sys.stderr)
    if latest > time.time() + 7_200:
        print("some readings are stamped in the future, and the worker will reject them", file=sys.stderr)
