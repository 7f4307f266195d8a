"""Small made-up files, and what the reader should make of them."""

from datetime import UTC, datetime, timedelta
from itertools import groupby
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from kilocast.connectors.files import ReadOptions, open_readings
from kilocast.stream.errors import InputError

BERLIN = "Europe/Berlin"


def stretch(first_day="2024-03-13", days=2, minutes=60, zone=BERLIN):
    """(start, end, value) for whole local days. Values have three decimals, and rise and fall."""
    local = ZoneInfo(zone)
    midnight = datetime.fromisoformat(first_day).replace(tzinfo=local)
    start, stop = midnight.astimezone(UTC), (midnight + timedelta(days)).astimezone(UTC)
    step = timedelta(minutes=minutes)
    return [
        (
            (start + n * step).astimezone(local),
            (start + (n + 1) * step).astimezone(local),
            (n * 137 % 900 + 50) / 1000,
        )
        for n in range((stop - start) // step)
    ]


def comma(number):
    return f"{number:.3f}".replace(".", ",")


def write(folder, *parts, encoding="utf-8"):
    """A file of these lines, or lists of lines."""
    lines = [line for part in parts for line in ([part] if isinstance(part, str) else part)]
    path = folder / "export.csv"
    path.write_text("\n".join(lines) + "\n", encoding=encoding)
    return path


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def opened(path, **options):
    return open_readings(path, ReadOptions(**options))


def refused(path, flag, **options):
    with pytest.raises(InputError, match=flag):
        opened(path, **options)


def days_of(readings):
    return [(day, list(rows)) for day, rows in groupby(readings, lambda reading: reading[0].date())]


def by_meter(rows):
    meters = {}
    for row in rows:
        meters.setdefault(row.meter_id, []).append((row.timestamp.timestamp(), round(row.value, 6)))
    return meters


def read(path, **options):
    return by_meter(opened(path, **options))


def expected(readings, scale=1):
    return [(start.timestamp(), round(value * scale, 6)) for start, _, value in readings]
