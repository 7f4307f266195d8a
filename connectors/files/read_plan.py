"""Decides how each series of a file is to be read, and refuses a file that could be misread."""

from dataclasses import dataclass, replace
from datetime import tzinfo

from kilocast.connectors.files.cells.zones import zone_named
from kilocast.connectors.files.conversion.interval_starts import Stamping
from kilocast.connectors.files.conversion.records import GARBLED, Series, read_records
from kilocast.connectors.files.conversion.register_differences import register_step
from kilocast.connectors.files.conversion.time_sort import in_time_order
from kilocast.connectors.files.formats.table import Table
from kilocast.connectors.files.layout.column_roles import Layout, find_layout
from kilocast.connectors.files.layout.columns import listed
from kilocast.connectors.files.layout.stamps.column_choice import StampChoice
from kilocast.connectors.files.options import Edge, ReadOptions
from kilocast.connectors.files.series.meter_mapping import Channel, map_to_meters
from kilocast.connectors.files.series.register_detection import find_registers
from kilocast.connectors.files.series.start_or_end import find_edge
from kilocast.connectors.files.series.statistics import FileStats, SeriesStats, collect_stats, common_step
from kilocast.connectors.files.series.zone_check import zone_of_naive_stamps
from kilocast.connectors.files.skipped import SkipLog
from kilocast.stream.errors import InputError


@dataclass(frozen=True)
class ReadPlan:
    layout: Layout
    channels: dict[Series, Channel]
    kept: dict[Series, Channel]
    """The channels that give readings."""
    registers: set[Series]
    stampings: dict[Series, Stamping]
    edge: Edge
    edge_reason: str
    step: int | None
    file_zone: tzinfo | None
    """The zone of the stamps that carry no offset."""
    zone: tzinfo | None
    """The zone that readings come out in. Without one, each keeps its own offset."""
    has_offsets: bool
    in_order: bool

    @property
    def has_sums(self) -> bool:
        meters = {channel.meter_id for channel in self.kept.values()}
        return len(meters) < len(self.kept) or any(channel.sign < 0 for channel in self.kept.values())

    @property
    def expected_rows(self) -> int:
        return sum(channel.stats.readings for channel in self.kept.values())


def make_read_plan(table: Table, options: ReadOptions) -> ReadPlan:
    given_zone = zone_named(options.timezone) if options.timezone else None
    layout = find_layout(table, options)
    found = _file_stats(layout)
    channels = map_to_meters(found.series, layout, options)
    kept = {series: channel for series, channel in channels.items() if not channel.left_out}
    _check_repeats(kept, layout)
    registers = find_registers(kept, layout, options)
    intervals = [channel.stats for series, channel in kept.items() if series not in registers]
    step = common_step(intervals) if intervals else min(register_step(one.stats) for one in kept.values())
    edge, reason = find_edge(intervals, step, layout, options) if intervals else ("start", "")
    layout = replace(layout, drivers=[driver.at_step(step) for driver in layout.drivers])
    stampings = {
        series: _stamping(channel.stats, step, edge, series in registers, layout.time)
        for series, channel in kept.items()
    }
    _check_step_known(stampings)
    file_zone = zone_of_naive_stamps(layout, found, stampings, options)
    # Local time turns back each autumn, so stamps in the order of the wall clock may not be in that of time.
    in_order = found.in_order and not found.naive and edge == "start"
    zone = given_zone or layout.zone
    has_offsets = found.naive < found.records / 2
    return ReadPlan(
        layout,
        channels,
        kept,
        registers,
        stampings,
        edge,
        reason,
        step,
        file_zone,
        zone,
        has_offsets,
        in_order,
    )


def _stamping(
    stats: SeriesStats, file_step: int | None, edge: Edge, is_register: bool, time: StampChoice
) -> Stamping:
    step = stats.step or file_step or 0
    lag = step if is_register and time.has_end else 0
    return Stamping(stats, step, edge == "end" and not is_register, time.stamp.is_dates_only, lag)


def _file_stats(layout: Layout) -> FileStats:
    skipped = SkipLog()
    unsure = [driver for driver in layout.drivers if driver.name == "temperature" and driver.unit is None]
    found = collect_stats(read_records(layout, unsure, skipped))
    readings = sum(stats.readings for stats in found.series.values())
    garbled = {reason: skipped[reason] for reason in GARBLED if reason in skipped}
    if not readings or sum(entry.count for entry in garbled.values()) > 5 + readings / 4:
        causes = "; ".join(f"{reason}: {entry}" for reason, entry in (garbled or skipped).items())
        raise InputError(
            f"{'too many rows are unreadable' if readings else 'it has no readings'}. {causes}".strip()
        )
    if found.too_warm > 0.02:
        raise InputError(
            f"{unsure[0].column} names no unit, and much of it is too warm for °C. "
            "Give --temperature-unit F or --temperature-unit C"
        )
    if found.is_shuffled:
        found.series = collect_stats(in_time_order(read_records(layout, [], SkipLog()))).series
    return found


def _check_repeats(kept: dict[Series, Channel], layout: Layout) -> None:
    rows = sum(channel.stats.rows for channel in kept.values())
    repeating = sum(channel.stats.rows for channel in kept.values() if channel.stats.repeats_stamps)
    if repeating > rows / 2 and layout.values and not layout.is_canonical:
        others = f" The columns not used are {listed(layout.unused)}." if layout.unused else ""
        raise InputError(
            f"many rows have the same stamp.{others} If a column tells meters apart, name it with --meter-column. "
            "If the time of day has a column of its own, give --time-column for the date and again for the time"
        )


def _check_step_known(stampings: dict[Series, Stamping]) -> None:
    if any(stamping.at_end and not stamping.step for stamping in stampings.values()):
        raise InputError("its stamps are the ends of intervals, and one stamp does not tell their length")
