"""Puts together all that is known of a file, and refuses one that could be misread."""

from dataclasses import dataclass
from datetime import tzinfo

from kilocast.connectors.files.cells.zones import zone_named
from kilocast.connectors.files.flow.channels import Channel, plan_channels
from kilocast.connectors.files.flow.clock import Timing
from kilocast.connectors.files.flow.meaning import find_edge, find_registers
from kilocast.connectors.files.flow.ordering import in_time_order
from kilocast.connectors.files.flow.records import GARBLED, Series, read_records
from kilocast.connectors.files.flow.registers import register_step
from kilocast.connectors.files.flow.survey import Course, Survey, common_step, survey
from kilocast.connectors.files.flow.zone_check import zone_of_naive_stamps
from kilocast.connectors.files.forms.table import Table
from kilocast.connectors.files.layout.columns import listed
from kilocast.connectors.files.layout.plan import Layout, find_layout
from kilocast.connectors.files.layout.stamp_choice import StampChoice
from kilocast.connectors.files.options import Edge, ReadOptions
from kilocast.connectors.files.skipped import SkipLog
from kilocast.stream.errors import InputError


@dataclass(frozen=True)
class Understanding:
    layout: Layout
    channels: dict[Series, Channel]
    kept: dict[Series, Channel]
    """The channels that give readings."""
    registers: set[Series]
    timings: dict[Series, Timing]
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
        return sum(channel.course.readings for channel in self.kept.values())


def understand(table: Table, options: ReadOptions) -> Understanding:
    given_zone = zone_named(options.timezone) if options.timezone else None
    layout = find_layout(table, options)
    found = _surveyed(layout)
    channels = plan_channels(found.courses, layout, options)
    kept = {series: channel for series, channel in channels.items() if not channel.left_out}
    _check_repeats(kept, layout)
    registers = find_registers(kept, layout, options)
    intervals = [channel.course for series, channel in kept.items() if series not in registers]
    step = common_step(intervals) if intervals else min(register_step(one.course) for one in kept.values())
    edge, reason = find_edge(intervals, step, layout, options) if intervals else ("start", "")
    timings = {
        series: _timing(channel.course, step, edge, series in registers, layout.time)
        for series, channel in kept.items()
    }
    _check_step_known(timings)
    file_zone = zone_of_naive_stamps(layout, found, timings, options)
    # Local time turns back each autumn, so stamps in the order of the wall clock may not be in that of time.
    in_order = found.in_order and not found.naive and edge == "start"
    zone = given_zone or layout.zone
    has_offsets = found.naive < found.records / 2
    return Understanding(
        layout, channels, kept, registers, timings, edge, reason, step, file_zone, zone, has_offsets, in_order
    )


def _timing(
    course: Course, file_step: int | None, edge: Edge, is_register: bool, time: StampChoice
) -> Timing:
    step = course.step or file_step or 0
    lag = step if is_register and time.has_end else 0
    return Timing(course, step, edge == "end" and not is_register, time.stamp.is_dates_only, lag)


def _surveyed(layout: Layout) -> Survey:
    skipped = SkipLog()
    unsure = [driver for driver in layout.drivers if driver.name == "temperature" and driver.unit is None]
    found = survey(read_records(layout, unsure, skipped))
    readings = sum(course.readings for course in found.courses.values())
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
        found.courses = survey(in_time_order(read_records(layout, [], SkipLog()))).courses
    return found


def _check_repeats(kept: dict[Series, Channel], layout: Layout) -> None:
    rows = sum(channel.course.rows for channel in kept.values())
    repeating = sum(channel.course.rows for channel in kept.values() if channel.course.repeats_stamps)
    if repeating > rows / 2 and layout.values and not layout.is_canonical:
        others = f" The columns not used are {listed(layout.unused)}." if layout.unused else ""
        raise InputError(
            f"many rows have the same stamp.{others} If a column tells meters apart, name it with --meter-column. "
            "If the time of day has a column of its own, give --time-column for the date and again for the time"
        )


def _check_step_known(timings: dict[Series, Timing]) -> None:
    if any(timing.at_end and not timing.step for timing in timings.values()):
        raise InputError("its stamps are the ends of intervals, and one stamp does not tell their length")
