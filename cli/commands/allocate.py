"""`kilocast allocate`"""

from collections.abc import Iterator
from datetime import datetime, timedelta, timezone
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from kilocast.cli.flags.files import FileArgument, FileFlags, rows_of
from kilocast.cli.flags.groups import with_flag_groups
from kilocast.cli.flags.settings import ConfigFlags, PlaceFlags, text_flag
from kilocast.cli.output_checks import check_outputs
from kilocast.cli.study_output import percent_points, write_csv
from kilocast.stream.errors import InputError

if TYPE_CHECKING:
    from kilocast.studies.allocate import AllocatedTotals


@with_flag_groups
def allocate(
    file: FileArgument,
    place: PlaceFlags,
    total: Annotated[str | None, text_flag("The meter of the total. Default: the sum of all.", "ID")] = None,
    spread: Annotated[
        Path | None, text_flag("Other totals to spread, such as a forecast or a plan. Needs --out.", "FILE")
    ] = None,
    out: Annotated[Path | None, text_flag("Write the nodes' loads to this CSV file.", "FILE")] = None,
    *,
    config: ConfigFlags,
    reading: FileFlags,
) -> None:
    """Learn how a total is spread over its nodes, and spread it."""
    from kilocast.stream.meter.model_factory import build_calendar
    from kilocast.studies import allocate as study

    if spread and not out:
        raise InputError("--spread needs --out, a file to write the nodes' loads to")
    for source in filter(None, (file, spread)):
        check_outputs(source, out)
    settings = config.load(place)
    readings = reading.open(file, timezone=settings.timezone)
    coming = FileFlags(dates=reading.dates).open(spread, timezone=readings.timezone) if spread else None
    result = study.allocate(
        rows_of(readings),
        total=total,
        unit=settings.unit or readings.unit,
        coming=None if coming is None else rows_of(coming),
        calendar=build_calendar(settings if total is None else settings.for_meter(total)),
    )
    _print_scores(result)
    if out:
        write_csv(out, ["meter_id", "timestamp", "total", "allocated", "actual"], _rows(result))


def _print_scores(result: "AllocatedTotals") -> None:
    from kilocast.cli.terminal import print_table
    from kilocast.studies.allocate import METHODS

    # A node that exports, or is often idle, has no MAPE.
    has_mape = all(node.mape[0] is not None for node in result.nodes)
    errors = [node.mape if has_mape else node.wape for node in result.nodes]
    known = [[error for error in column if error is not None] for column in zip(*errors, strict=True)]
    rows = [
        [node.meter_id, percent_points(node.share, 1), *map(percent_points, its)]
        for node, its in zip(result.nodes, errors, strict=True)
    ]
    rows.append(
        ["mean", "", *(percent_points(sum(column) / len(column) if column else None) for column in known)]
    )
    title = f"{'MAPE' if has_mape else 'WAPE'} of the nodes, given the true total, up to a day after learning"
    print_table(title, ["Node", "Share", *map(str.capitalize, METHODS)], rows)
    if result.estimated:
        print(f"Totals that were missing, and were estimated from the nodes: {result.estimated:,}.")
    for note in result.notes:
        print(note)


def _rows(result: "AllocatedTotals") -> Iterator[tuple[Any, ...]]:
    for at, (time, offset) in enumerate(zip(result.times.tolist(), result.offsets.tolist(), strict=True)):
        stamp = datetime.fromtimestamp(time, timezone(timedelta(seconds=offset))).isoformat()
        for node, allocated, actual in zip(
            result.nodes, result.allocated[at], result.actuals[at], strict=True
        ):
            yield node.meter_id, stamp, result.totals[at], allocated, actual
