"""Settles the zone of stamps that carry no offset, and checks that the file fits it."""

from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import pairwise

from kilocast.connectors.files.cells.dates import DAY
from kilocast.connectors.files.cells.zones import standard_offset, standard_time_in
from kilocast.connectors.files.checks.findings import Findings
from kilocast.connectors.files.conversion.interval_starts import Stamping, clock_changes_met
from kilocast.connectors.files.conversion.records import Series, read_records
from kilocast.connectors.files.options import ReadOptions
from kilocast.connectors.files.series.table_scan import ScannedTable
from kilocast.connectors.files.skipped import SkipLog
from kilocast.stream.errors import InputError


def zone_of_naive_stamps(
    table: ScannedTable, stampings: dict[Series, Stamping], options: ReadOptions, findings: Findings
) -> tzinfo | None:
    zone = table.layout.zone
    if table.stats.naive < 0.25:
        return zone
    if all(_is_whole_days(stamping) for stamping in stampings.values()):
        return zone or UTC
    if zone is None:
        raise InputError("its stamps have no offset. Give their time zone, as in --timezone Europe/Berlin")
    if table.stats.naive > 0.5 and not options.file_timezone and not isinstance(zone, timezone):
        _check_clock(table, zone, stampings, findings)
    return zone


def _is_whole_days(stamping: Stamping) -> bool:
    first = stamping.stats.first_stamp
    return not 0 < stamping.step < DAY and not first.hour and not first.minute


def _check_clock(
    table: ScannedTable, zone: tzinfo, stampings: dict[Series, Stamping], findings: Findings
) -> None:
    """Stop at signs that the file's clock is not the zone's."""
    first = min(stamping.stats.first for stamping in stampings.values())
    last = max(stamping.stats.last for stamping in stampings.values())
    days = [datetime.fromtimestamp(day, zone) for day in range(int(first) - DAY, int(last) + 2 * DAY, DAY)]
    offsets = [day.utcoffset() or timedelta() for day in days]
    standard = standard_offset(zone, days[0].year)
    stamping = next(iter(stampings.values()))
    sign = None
    stamp = table.layout.time.stamp
    # CST after a stamp gives no offset, since it names several zones.
    said = f"{stamp.title} {stamp.columns[-1].cells[0]}" if table.stats.naive == 1 else stamp.title
    if stated := standard_time_in(said, table.layout.body.preamble):
        name, its_offset = stated
        if its_offset not in (None, standard) or max(offsets) > standard:
            sign = f"it says {name}, " + (
                "but runs into summer time" if its_offset in (None, standard) else "which is not the time"
            )
            standard = standard if its_offset is None else its_offset
    elif _covers_days_in_utc(stamping, zone):
        sign = "its stamps cover whole days only if they are in UTC, and not"
    if not sign and any(before != after for before, after in pairwise(offsets)):
        met = clock_changes_met(read_records(table.layout, [], SkipLog()), stampings, zone)
        if met.impossible:
            _, wall, _, _, _, line = met.impossible
            sign = f"line {line} has load at {wall:%Y-%m-%d %H:%M}, which the clock change leaves out"
        elif met.unrepeated and offsets == sorted(offsets, reverse=True):
            findings.doubt(
                f"the clocks go back on {met.unrepeated:%Y-%m-%d}, but the file has that hour only once. "
                f"If it keeps standard time all year, add --file-timezone={_flag(standard)}"
            )
    if sign:
        raise InputError(
            f"{sign} in {zone}. If the file keeps standard time or UTC all year, add --file-timezone={_flag(standard)} "
            f"or --file-timezone=UTC. If it is local time after all, add --file-timezone={zone}"
        )


def _covers_days_in_utc(stamping: Stamping, zone: tzinfo) -> bool:
    """As a file of Berlin does that runs from 23:00 to 22:45."""
    stats = stamping.stats
    start = stats.first - stamping.step * stamping.at_end
    end = stats.last + stamping.step * (not stamping.at_end)
    local = [datetime.fromtimestamp(seconds, zone) for seconds in (start, end)]
    return all(not one.hour and not one.minute for one in local) and bool(start % DAY and end % DAY)


def _flag(offset: timedelta) -> str:
    return timezone(offset).tzname(None).removeprefix("UTC") or "+00:00"
