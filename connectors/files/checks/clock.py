"""Settles the zone of stamps that carry no offset, and checks that the file fits it."""

from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from itertools import pairwise

from kilocast.connectors.files.cells.dates import DAY
from kilocast.connectors.files.cells.zones import standard_offset, standard_time_in
from kilocast.connectors.files.checks.findings import Findings
from kilocast.connectors.files.conversion.interval_starts import SeriesClock, Stamping
from kilocast.connectors.files.conversion.records import Series, read_records
from kilocast.connectors.files.options import ReadOptions
from kilocast.connectors.files.series.table_scan import ScannedTable
from kilocast.stream.errors import InputError


def zone_of_naive_stamps(
    table: ScannedTable, stampings: dict[Series, Stamping], options: ReadOptions, findings: Findings
) -> tzinfo | None:
    zone = table.layout.zone
    if table.naive < 0.25:
        return zone
    if all(_is_whole_days(stamping) for stamping in stampings.values()):
        return zone or UTC
    if zone is None:
        raise InputError("its stamps have no offset. Give their time zone, as in --timezone Europe/Berlin")
    if table.naive > 0.5 and not options.file_timezone and not isinstance(zone, timezone):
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
    sign = None
    stamp = table.layout.time.stamp
    # CST after a stamp gives no offset, since it names several zones.
    said = f"{stamp.title} {stamp.columns[-1].cells[0]}" if table.naive == 1 else stamp.title
    if stated := standard_time_in(said, table.layout.body.preamble):
        name, its_offset = stated
        if its_offset is not None and its_offset != standard:
            sign, standard = f"it says {name}, which is not the time", its_offset
        elif max(offsets) > standard:
            sign = f"it says {name}, but runs into summer time"
    elif _covers_days_in_utc(next(iter(stampings.values())), zone):
        sign = "its stamps cover whole days only if they are in UTC, and not"
    if not sign and any(before != after for before, after in pairwise(offsets)):
        sign, unrepeated = _at_clock_changes(table, zone, stampings)
        if unrepeated and offsets == sorted(offsets, reverse=True):
            findings.doubt(
                f"the clocks go back on {unrepeated:%Y-%m-%d}, but the file has that hour only once. "
                f"If it keeps standard time all year, add --file-timezone={_flag(standard)}"
            )
    if sign:
        raise InputError(
            f"{sign} in {zone}. If the file keeps standard time or UTC all year, add --file-timezone={_flag(standard)} "
            f"or --file-timezone=UTC. If it is local time after all, add --file-timezone={zone}"
        )


def _at_clock_changes(
    table: ScannedTable, zone: tzinfo, stampings: dict[Series, Stamping]
) -> tuple[str | None, datetime | None]:
    """Where there is load at a time that does not exist, and a time of autumn's repeated hour if none comes twice."""
    clocks = {series: SeriesClock(stamping, zone) for series, stamping in stampings.items()}
    repeated: list[tuple[Series, datetime]] = []
    changes: dict[date, bool] = {}
    for seconds, stamp, series, value, _, line in read_records(table.layout):
        if stamp.tzinfo or series not in clocks:
            continue
        if (day := stamp.date()) not in changes:
            changes[day] = zone.utcoffset(stamp - timedelta(1)) != zone.utcoffset(stamp + timedelta(1))
        if changes[day] and value and clocks[series].start(seconds, stamp) is None:
            return f"line {line} has load at {stamp:%Y-%m-%d %H:%M}, which the clock change leaves out", None
        if changes[day] and len(clocks[series].instants(stamp)) > 1 and stampings[series].stats.is_regular:
            repeated.append((series, stamp))
    return None, repeated[0][1] if 0 < len(repeated) == len(set(repeated)) else None


def _covers_days_in_utc(stamping: Stamping, zone: tzinfo) -> bool:
    """As a file of Berlin does that runs from 23:00 to 22:45."""
    stats = stamping.stats
    start = stats.first - stamping.step * stamping.at_end
    end = stats.last + stamping.step * (not stamping.at_end)
    local = [datetime.fromtimestamp(seconds, zone) for seconds in (start, end)]
    return all(not one.hour and not one.minute for one in local) and bool(start % DAY and end % DAY)


def _flag(offset: timedelta) -> str:
    return timezone(offset).tzname(None).removeprefix("UTC") or "+00:00"
