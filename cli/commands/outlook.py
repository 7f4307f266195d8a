"""`kilocast outlook`"""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from kilocast.cli.flags.files import FileArgument, FileFlags, rows_of
from kilocast.cli.flags.groups import with_flag_groups
from kilocast.cli.flags.settings import ConfigFlags, ReportFlag, UnitFlag, text_flag
from kilocast.cli.output_checks import check_outputs
from kilocast.cli.study_output import percent_points, print_left_out, write_csv

if TYPE_CHECKING:
    from kilocast.studies.results import MeterOutlook, Outlook


@with_flag_groups
def outlook(
    file: FileArgument,
    period: Annotated[str, typer.Option(help="Totals by the day, week or month.", metavar="NAME")] = "month",
    ahead: Annotated[int | None, text_flag("How many periods to forecast. Default: a year's.", "N")] = None,
    model: Annotated[str, typer.Option(help="narma, trend-seasonal or both.", metavar="NAME")] = "both",
    meter: Annotated[str | None, text_flag("The meter to forecast. Default: each in the file.", "ID")] = None,
    backtest_from: Annotated[
        datetime | None,
        typer.Option(help="Score only the periods from this day on.", formats=["%Y-%m-%d"], metavar="DATE"),
    ] = None,
    unit: UnitFlag = None,
    out: Annotated[Path | None, text_flag("Write the forecasts to this CSV file.", "FILE")] = None,
    report: ReportFlag = None,
    *,
    config: ConfigFlags,
    reading: FileFlags,
) -> None:
    """Forecast daily, weekly or monthly totals, months to years ahead, with intervals and a backtest."""
    from kilocast.studies import outlook as study

    check_outputs(file, out, report)
    settings = config.load(timezone=reading.timezone, unit=unit)
    readings = reading.open(file, timezone=settings.timezone)
    result = study.outlook(
        rows_of(readings),
        unit=settings.unit or readings.unit,
        period=period,
        ahead=ahead,
        model=model,
        meter=meter,
        backtest_from=backtest_from.date() if backtest_from else None,
    )
    print_left_out(result.left_out)
    for one in result.meters:
        _print_meter(one, result)
    if out:
        rows = (
            (one.meter_id, total.start, total.forecast, total.low, total.high, total.year_before)
            for one in result.meters
            for total in one.forecasts
        )
        write_csv(out, ["meter_id", "start", "forecast", "q10", "q90", "year_before"], rows)
    if report:
        from kilocast.dashboard.reports import write_outlook_report

        write_outlook_report(result, report)
        print(f"Wrote {report}.")


def _print_meter(meter: "MeterOutlook", result: "Outlook") -> None:
    from kilocast.cli.terminal import number, print_table

    start = "%Y-%m" if result.period == "month" else "%a %Y-%m-%d"
    print_table(
        f"{meter.meter_id}: totals by the {result.period}, in {result.unit or 'sums of the readings'}",
        [result.period.title(), "Forecast", "80% from", "to", "A year before"],
        (
            [
                f"{total.start:{start}}",
                *map(number, (total.forecast, total.low, total.high, total.year_before)),
            ]
            for total in meter.forecasts
        ),
    )
    if meter.score is not None:
        # A meter that exports has no MAPE.
        error = "MAPE" if meter.score.mape is not None else "WAPE"
        rows = [
            [
                f"{score.first_lead}–{score.last_lead}".removeprefix(f"{score.last_lead}–"),
                f"{score.count:,}",
                percent_points(score.mape if error == "MAPE" else score.wape),
                percent_points(score.year_before_mape if error == "MAPE" else score.year_before_wape),
                percent_points(score.coverage, 0),
            ]
            for score in (*meter.scores_by_lead, meter.score)
        ]
        rows[-1][0] = "all"
        first = min(total.start for total in meter.backtest)
        columns = [f"{result.period.title()}s ahead", "Forecasts", error, "A year before", "In the interval"]
        print_table(f"Backtest, from {first}", columns, rows)
    print(*meter.learnt, *meter.notes, "", sep="\n")
