"""The flags of every command that reads a file of readings."""

import sys
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from kilocast.connectors.files import ReadingsFile
    from kilocast.connectors.rows import Row

FileArgument = Annotated[
    Path, typer.Argument(help="The readings, or - for standard input.", metavar="FILE", show_default=False)
]


def _flag(text: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(
        *names, help=text, metavar=metavar, rich_help_panel="Reading the file", show_default=False
    )


@dataclass(frozen=True)
class FileFlags:
    """Most files need `timezone` at most. Where one needs another flag, the error names it."""

    timezone: Annotated[
        str | None, typer.Option(help="The meters' time zone, such as Europe/Berlin.", metavar="ZONE")
    ] = None
    file_timezone: Annotated[str | None, _flag("The stamps' zone or offset, if not the meters'.", "ZONE")] = (
        None
    )
    time_column: Annotated[
        list[str] | None, _flag("The stamp's column. Give it twice for a date and a time.", "COLUMN")
    ] = None
    value_column: Annotated[list[str] | None, _flag("The load's column. May be repeated.", "COLUMN")] = None
    meter_column: Annotated[str | None, _flag("The column that tells meters apart.", "COLUMN")] = None
    meter_name: Annotated[str | None, _flag("The meter's id, if the file gives none.", "ID")] = None
    extra: Annotated[
        list[str] | None, _flag("A column of your own numbers to use as an input. May be repeated.", "COLUMN")
    ] = None
    dates: Annotated[str | None, _flag("The order of day, month and year.", "dmy|mdy|ymd")] = None
    stamps: Annotated[str | None, _flag("Which end of its interval a stamp is.", "start|end")] = None
    decimal: Annotated[str | None, _flag("The decimal mark.", "point|comma")] = None
    temperature_unit: Annotated[str | None, _flag("The unit of the file's temperatures.", "C|F")] = None
    cumulative: Annotated[bool | None, _flag("Whether the values are running totals.")] = None
    net: Annotated[bool, _flag("Give import less export as one meter.", None, "--net")] = False
    encoding: Annotated[str | None, _flag("The text's encoding, such as cp1250.", "NAME")] = None
    sheet: Annotated[str | None, _flag("The workbook's sheet.", "NAME")] = None
    checks: Annotated[
        bool, _flag("Stop if the readings disagree with the file's registers, totals or span.")
    ] = True

    def open(self, path: Path | str, **overrides: Any) -> "ReadingsFile":
        """Open a file. `overrides` are fields of `ReadOptions`."""
        from kilocast.connectors.files import ReadOptions, open_readings

        given = asdict(self)
        for repeated in ("time_column", "value_column", "extra"):
            given[f"{repeated}s"] = tuple(given.pop(repeated) or ())
        for choice, case in (
            ("dates", str.lower),
            ("stamps", str.lower),
            ("decimal", str.lower),
            ("temperature_unit", str.upper),
        ):
            given[choice] = given[choice] and case(given[choice])
        return open_readings(path, ReadOptions(**given | overrides))


def print_layout(readings: "ReadingsFile") -> None:
    """Say on standard error how the file was understood."""
    for line in readings.describe():
        print(line, file=sys.stderr)


def print_skipped(readings: "ReadingsFile") -> None:
    """Say on standard error what gave no reading. Call it after reading the file."""
    for reason, rows in readings.skipped.items():
        print(f"skipped:   {reason}: {rows}", file=sys.stderr)


def rows_of(readings: "ReadingsFile") -> Iterator["Row"]:
    """The file's rows, with its layout, a progress bar and what was skipped on standard error."""
    from kilocast.cli.terminal import progress_bar

    print_layout(readings)
    with progress_bar("Reading") as progress:
        for count, row in enumerate(readings):
            if count % 4_096 == 0:
                progress(readings.progress)
            yield row
    print_skipped(readings)
