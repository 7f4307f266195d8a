"""Tells running totals from values per interval."""

from kilocast.connectors.files.cells import words
from kilocast.connectors.files.cells.dates import DAY
from kilocast.connectors.files.cells.units import is_power
from kilocast.connectors.files.conversion.records import Series
from kilocast.connectors.files.layout.column_roles import Layout
from kilocast.connectors.files.options import ReadOptions
from kilocast.connectors.files.series.meter_mapping import Channel
from kilocast.connectors.files.series.statistics import SeriesStats
from kilocast.stream.errors import InputError


def find_registers(channels: dict[Series, Channel], layout: Layout, options: ReadOptions) -> set[Series]:
    """The series that are running totals."""
    if options.cumulative is not None or layout.is_canonical or not options.needs_value:
        return set(channels) if options.cumulative else set()
    rising = {
        series: channel
        for series, channel in channels.items()
        if _never_falls(channel.stats) and not is_power(channel.unit)
    }
    # Beside a clear register, one that barely moves is a register too.
    if any(map(_is_clear_register, rising.values())):
        return set(rising)
    for channel in rising.values():
        stats = channel.stats
        if only_rises(stats) and (_level_in_rises(stats) > 500 or (stats.bends > 1 and stats.rises >= 12)):
            raise InputError(
                f"the values of {channel.title!r} only rise, as a running total does. "
                "Give --cumulative to take their differences, or --no-cumulative to take them as they are"
            )
    return set()


def only_rises(stats: SeriesStats) -> bool:
    return stats.rises >= max(5, stats.readings / 2) and _never_falls(stats)


def _never_falls(stats: SeriesStats) -> bool:
    """A register may be reset or replaced now and then."""
    return stats.falls <= 0.03 * stats.rises + (stats.rises > 15)


def _is_clear_register(channel: Channel) -> bool:
    stats = channel.stats
    lasts_a_day = stats.last - stats.first >= DAY - 3600
    if words.REGISTER.found_in(channel.title) and stats.rises >= 2:
        return lasts_a_day or _level_in_rises(stats) > 20
    # Load falls at some time of every day. Daily totals need not, and an even ramp is made-up data.
    return lasts_a_day and (stats.step or DAY) < DAY and stats.rises >= 12 and stats.bends > 1


def _level_in_rises(stats: SeriesStats) -> float:
    """The mean value over the mean rise, which is large for a register."""
    return stats.total / stats.readings * stats.rises / stats.rise if stats.rise > 0 else 0.0
