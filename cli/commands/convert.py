"""`kilocast convert`: any supported file as plain readings."""

import io
import sys
from typing import Annotated

import typer

from kilocast.cli.flags.files import FileFlags, print_layout, print_skipped
from kilocast.cli.flags.groups import with_flag_groups


@with_flag_groups
def convert(
    file: Annotated[str, typer.Argument(help="A file of readings, or - for standard input.", metavar="FILE")],
    flags: FileFlags,
) -> None:
    """Print a file's readings as plain CSV, and say how it was understood."""
    from kilocast.connectors.files.writer import write_readings

    readings = flags.open(file)
    print_layout(readings)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    count = write_readings(readings, readings.drivers, sys.stdout)
    sys.stdout.flush()
    print_skipped(readings)
    print(f"readings:  {count:,}", file=sys.stderr)
