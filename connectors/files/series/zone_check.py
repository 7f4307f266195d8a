"""Settles the zone of stamps that carry no offset, and checks that the file fits it."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo

from kilocast.connectors.files.cells.dates import DAY
from kilocast.connectors.files.conversion.interval_starts import Stamping, first_impossible
from kilocast.connectors.files.conversion.records import Series, read_records
from kilocast.connectors.files.layout.column_roles import Layout
from kilocast.connectors.files.options import ReadOptions
from kilocast.connectors.files.series.statistics import FileStats
from kilocast.connectors.files.skipped import SkipLog
from kilocast.stream.errors import InputError

# People write EST both for standard time and for whatever the clocks in the east show.
_STANDARD_TIME = re.compile(r"(?<![A-Za-z])(A?[ECMP]ST|LST|(?i:standard time))(?![A-Za-z])")


def zone_of_naive_stamps(
    layout: Layout, found: FileStats, stampings: dict[Series, Stamping], options: ReadOptions
) -> tzinfo | None:
    if found.naive < found.records / 2:
        return layout.zone
    if all(_is_whole_days(stamping) for stamping in stampings.values()):
        return layout.zone or UTC
    if layout.zone is None:
        raise InputError("its stamps have no offset. Give their time zone, as in --timezone Europe/Berlin")
    if not options.file_timezone:
        _check_clock_changes(layout, layout.zone, stampings)
    return layout.zone


def _is_whole_days(stamping: Stamping) -> bool:
    first = stamping.stats.first_stamp
    return not 0 < stamping.step < DAY and not first.hour and not first.minute


def _check_clock_changes(layout: Layout, zone: tzinfo, stampings: dict[Series, Stamping]) -> None:
    """Stop at signs that the file's clock keeps one offset all year, while the zone's does not."""
    first = min(stamping.stats.first for stamping in stampings.values())
    last = max(stamping.stats.last for stamping in stampings.values())
    days = [datetime.fromtimestamp(day, zone) for day in range(int(first) - DAY, int(last) + 2 * DAY, DAY)]
    offsets = [day.utcoffset() or timedelta() for day in days]
    standard = min(
        datetime(days[0].year, month, 1, tzinfo=zone).utcoffset() or timedelta() for month in (1, 7)
    )
    sign = None
    if (title := _STANDARD_TIME.search(layout.time.stamp.title)) and max(offsets) > standard:
        sign = f"its title says {title[0]}, but it runs into summer time"
    elif offsets != sorted(offsets, reverse=True) and (
        record := first_impossible(read_records(layout, [], SkipLog()), stampings, zone)
    ):
        sign = f"line {record[5]} has load at {record[1]:%Y-%m-%d %H:%M}, which the clock change leaves out"
    if sign:
        offset = timezone(standard).tzname(None).removeprefix("UTC") or "+00:00"
        raise InputError(
            f"{sign} in {zone}. If the file keeps standard time or UTC all year, add --file-timezone={offset} "
            f"or --file-timezone=UTC. If it is local time after all, add --file-timezone={zone}"
        )
