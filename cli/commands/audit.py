"""`kilocast audit`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from kilocast.cli.flags.files import FileArgument, FileFlags, rows_of
from kilocast.cli.flags.groups import with_flag_groups
from kilocast.cli.flags.settings import ConfigFlags, PlaceFlags, ReportFlag, UnitFlag, text_flag
from kilocast.cli.output_checks import check_outputs
from kilocast.cli.study_output import percent_points, print_left_out, write_csv

if TYPE_CHECKING:
    from kilocast.studies.results import Audit, Cluster

_CSV_COLUMNS = (
    "rank",
    "meter_id",
    "cluster",
    "score",
    "load",
    "norm",
    "excess",
    "excess_percent",
    "steadiness",
    "reason",
)
_NAMES_SHOWN = 8


@with_flag_groups
def audit(
    file: FileArgument,
    place: PlaceFlags,
    days: Annotated[int, typer.Option(help="How many of the file's last days to audit.", metavar="N")] = 60,
    unit: UnitFlag = None,
    out: Annotated[Path | None, text_flag("Write the queue to this CSV file.", "FILE")] = None,
    report: ReportFlag = None,
    *,
    config: ConfigFlags,
    reading: FileFlags,
) -> None:
    """Rank sites by how far and how steadily they run above their norms."""
    from kilocast.stream.meter.model_factory import build_calendar
    from kilocast.studies import audit as study

    check_outputs(file, out, report)
    settings = config.load(place, unit=unit)
    readings = reading.open(file, timezone=settings.timezone)
    result = study.audit(
        rows_of(readings),
        unit=settings.unit or readings.unit,
        days=days,
        calendar_of=lambda meter: build_calendar(settings.for_meter(meter)),
    )
    print_left_out(result.left_out)
    _print_audit(result)
    if out:
        write_csv(
            out, _CSV_COLUMNS, ([getattr(site, name) for name in _CSV_COLUMNS] for site in result.sites)
        )
    if report:
        from kilocast.dashboard.reports import write_audit_report

        write_audit_report(result, report)
        print(f"Wrote {report}.")


def _print_audit(result: "Audit") -> None:
    from kilocast.cli.terminal import number, print_table

    columns = ["Cluster", "Peak hour", "Peak", "Trough", "Day off", "Sites"]
    print_table(
        "Clusters, with loads as multiples of a site's mean",
        columns,
        map(_cluster_row, result.clusters),
        (0, 5),
    )
    print_table(
        f"Audit queue, {result.audited_from} to {result.days[-1]}, in {result.unit or 'sums of the readings'}",
        ["#", "Site", "Cluster", "Score", "Norm", "Excess", "Of norm", "Reason"],
        (
            [
                str(site.rank),
                site.meter_id,
                str(site.cluster),
                f"{site.score:.2f}",
                number(site.norm),
                number(site.excess),
                percent_points(site.excess_percent, 1),
                site.reason,
            ]
            for site in result.sites
        ),
        text_columns=(1, 7),
    )


def _cluster_row(cluster: "Cluster") -> list[str]:
    day, more = cluster.working_day, len(cluster.sites) - _NAMES_SHOWN
    return [
        str(cluster.number),
        f"{day.index(max(day)):02}:00",
        *(f"{level:.2f}" for level in (max(day), min(day), sum(cluster.day_off) / 24)),
        ", ".join(cluster.sites[:_NAMES_SHOWN]) + (f" and {more:,} more" if more > 0 else ""),
    ]
