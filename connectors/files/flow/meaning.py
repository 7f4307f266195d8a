"""Decides what stamps and values mean: starts or ends, intervals or running totals."""

from datetime import datetime, timedelta

from kilocast.connectors.files.cells import words
from kilocast.connectors.files.cells.dates import DAY
from kilocast.connectors.files.cells.units import is_power
from kilocast.connectors.files.cells.zones import zone_named
from kilocast.connectors.files.flow.channels import Channel
from kilocast.connectors.files.flow.records import Series
from kilocast.connectors.files.flow.survey import Course
from kilocast.connectors.files.layout.plan import Layout
from kilocast.connectors.files.options import Edge, ReadOptions
from kilocast.stream.errors import InputError


def find_registers(channels: dict[Series, Channel], layout: Layout, options: ReadOptions) -> set[Series]:
    """The series that are running totals."""
    if options.cumulative is not None or layout.is_canonical or not options.needs_value:
        return set(channels) if options.cumulative else set()
    rising = {
        series: channel
        for series, channel in channels.items()
        if _never_falls(channel.course) and not is_power(channel.unit)
    }
    # Beside a clear register, one that barely moves is a register too.
    if any(map(_is_clear_register, rising.values())):
        return set(rising)
    for channel in rising.values():
        course = channel.course
        if only_rises(course) and (
            _level_in_rises(course) > 500 or (course.bends > 1 and course.rises >= 12)
        ):
            raise InputError(
                f"the values of {channel.title!r} only rise, as a running total does. "
                "Give --cumulative to take their differences, or --no-cumulative to take them as they are"
            )
    return set()


def only_rises(course: Course) -> bool:
    return course.rises >= max(5, course.readings / 2) and _never_falls(course)


def _never_falls(course: Course) -> bool:
    """A register may be reset or replaced now and then."""
    return course.falls <= 0.03 * course.rises + (course.rises > 15)


def _is_clear_register(channel: Channel) -> bool:
    course = channel.course
    lasts_a_day = course.last - course.first >= DAY - 3600
    if words.REGISTER.found_in(channel.title) and course.rises >= 2:
        return lasts_a_day or _level_in_rises(course) > 20
    # Load falls at some time of every day. Daily totals need not, and an even ramp is made-up data.
    return lasts_a_day and (course.step or DAY) < DAY and course.rises >= 12 and course.bends > 1


def _level_in_rises(course: Course) -> float:
    """The mean value over the mean rise, which is large for a register."""
    return course.total / course.readings * course.rises / course.rise if course.rise > 0 else 0.0


def find_edge(
    courses: list[Course], step: int | None, layout: Layout, options: ReadOptions
) -> tuple[Edge, str]:
    """Which end of its interval a stamp is, and how that is known."""
    if options.stamps:
        return options.stamps, "as told"
    if layout.time.edge:
        return layout.time.edge, "by the columns"
    if layout.is_canonical or not options.needs_value or not step or step >= DAY:
        return "start", ""
    earliest = min(courses, key=lambda course: course.first)
    first, last = earliest.first_stamp, max(courses, key=lambda course: course.last).last_stamp
    first_step = next(iter(earliest.steady_gaps), step)
    hints = [_hints(first, last, first_step, step)]
    # A file in UTC may well cover the meters' own days.
    if zone := zone_named(options.timezone) if options.timezone else layout.zone:
        local = (
            stamp.replace(tzinfo=stamp.tzinfo or layout.zone).astimezone(zone) for stamp in (first, last)
        )
        hints.append(_hints(next(local), next(local), first_step, step))
    for starts, ends in hints:
        if starts == 2 or (starts and not ends):
            return "start", "since days begin at 00:00"
        if ends == 2:
            return "end", "since days end at 24:00"
    if layout.time.stamp.columns[0].name == "timestamp" and not any(ends for _, ends in hints):
        return "start", "assumed; --stamps end says otherwise"
    raise InputError(
        f"the stamps, from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}, could be the starts of their intervals "
        "or the ends. Give --stamps start or --stamps end"
    )


def _hints(first: datetime, last: datetime, first_step: int, step: int) -> tuple[int, int]:
    """Exports cover whole days. How many of the file's two ends fit that as starts, and as ends."""
    # Stamps of ends never begin with midnight, so that alone settles it.
    starts = 2 if _is_midnight(first) else int(_is_midnight(last + timedelta(0, step)))
    return starts, _is_midnight(first - timedelta(0, first_step)) + _is_midnight(last)


def _is_midnight(stamp: datetime) -> bool:
    return (stamp.hour * 3600 + stamp.minute * 60 + stamp.second + 60) % DAY <= 120
