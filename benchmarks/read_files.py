"""Time and memory of the file reader at two sizes, beside Python's csv module and pandas.

    python benchmarks/read_files.py [--rows 50000]

Each case runs in a process of its own, so that its peak memory is its own. Times are CPU time.
"""

import argparse
import csv
import multiprocessing
import resource
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

ZONE = "Europe/Berlin"
METERS = 10
# Opens a file, and returns what makes one pass over it.
Opener = Callable[[], Callable[[], object]]


def stamps(count: int, newest_first: bool = False) -> Iterator[tuple[int, datetime]]:
    first, zone = datetime(2000, 1, 1, tzinfo=ZoneInfo(ZONE)).astimezone(UTC), ZoneInfo(ZONE)
    for number in reversed(range(count)) if newest_first else range(count):
        yield number, (first + timedelta(minutes=15 * number)).astimezone(zone)


def canonical(rows: int, newest_first: bool = False) -> Iterator[str]:
    yield "meter_id,timestamp,value,temperature\n"
    for number, stamp in stamps(rows // METERS, newest_first):
        text = stamp.isoformat()
        for meter in range(METERS):
            yield f"meter-{meter},{text},{(number * 37 + meter) % 9000 / 10},{number % 300 / 10}\n"


def portal(rows: int) -> Iterator[str]:
    yield "Datum von;Verbrauch (kWh)\n"
    for number, stamp in stamps(rows):
        yield f"{stamp:%d.%m.%Y %H:%M};0,{number * 37 % 1000:03}\n"


def with_kilocast(path: Path) -> Opener:
    from kilocast.connectors.files import ReadOptions, open_readings

    def opening() -> Callable[[], object]:
        readings = open_readings(path, ReadOptions(timezone=ZONE))
        return lambda: deque(readings, maxlen=0)

    return opening


def with_csv(path: Path) -> Opener:
    """What one would write by hand for this one layout, with no checks."""

    def rows() -> Iterator[object]:
        zone = ZoneInfo(ZONE)
        with path.open(newline="") as text:
            for row in csv.DictReader(text):
                stamp = datetime.fromisoformat(row["timestamp"]).astimezone(zone)
                yield row["meter_id"], stamp, float(row["value"]), {"temperature": float(row["temperature"])}

    return lambda: lambda: deque(rows(), maxlen=0)


def with_pandas(path: Path) -> Opener:
    import pandas

    return lambda: lambda: pandas.to_datetime(pandas.read_csv(path)["timestamp"], utc=True)


CASES = [
    ("canonical, sorted", canonical, with_kilocast),
    ("canonical, sorted", canonical, with_csv),
    ("canonical, sorted", canonical, with_pandas),
    ("canonical, newest first", lambda rows: canonical(rows, newest_first=True), with_kilocast),
    ("portal, local time", portal, with_kilocast),
]


def measure(reader: Callable[[Path], Opener], path: Path) -> tuple[float, float, float]:
    """Seconds to open, seconds for one pass, and the process's peak memory in MB."""
    opening = reader(path)
    began = time.process_time()
    one_pass = opening()
    opened = time.process_time()
    one_pass()
    return (
        opened - began,
        time.process_time() - opened,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--rows", type=int, default=50_000, help="the smaller size; the larger is ten times it"
    )
    smaller = parser.parse_args().rows
    print(
        "| File | Reader | Rows | Open, µs a row | A pass, µs a row | Peak, MB |\n|---|---|--:|--:|--:|--:|"
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "readings.csv"
        for name, lines, reader in CASES:
            for rows in (smaller, 10 * smaller):
                with path.open("w") as text:
                    text.writelines(lines(rows))
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                    opening, one_pass, peak = process.submit(measure, reader, path).result()
                figures = f"{rows:,} | {opening / rows * 1e6:.1f} | {one_pass / rows * 1e6:.1f} | {peak:.0f}"
                print(f"| {name} | {reader.__name__.removeprefix('with_')} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
