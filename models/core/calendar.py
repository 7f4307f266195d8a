"""Local calendar time: what kind of day and hour each step falls in."""

from collections.abc import Collection, Container
from datetime import date, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from kilocast.models.core.compiled import Integers
from kilocast.models.core.migrations import Added
from kilocast.models.core.state import Stateful

HOUR = 3_600
DAY = 86_400

# The rows of a calendar table. SLOT is the step within the local day; WEEKDAY is 0 on Monday; HOLIDAY is 1 on
# a public holiday or a day that the site is closed; DAY_OF_YEAR starts at 0.
SLOT, WEEKDAY, KIND, HOLIDAY, DAY_OF_YEAR = range(5)
# The values of KIND. A holiday is a day of rest.
WORKING_DAY, SATURDAY, REST_DAY = range(3)

_EPOCH = date(1970, 1, 1)


class Calendar(Stateful, tag="Calendar"):
    """A site's time zone, its days off and its place.

    Parameters
    ----------
    timezone
        An IANA name. Without one, local time is that of the timestamps.
    holidays
        Public holidays: dates, or anything that answers `day in holidays` for the years 1990 to 2100,
        such as a country from the `holidays` package.
    closed_days
        Days on which this site is closed as well.
    working_days
        Days on which it works, though they are holidays or in the weekend.
    weekend
        The weekdays off, with Monday as 0. The last of them is the day of rest.
    location
        The latitude and longitude in degrees, which place the sun.

    Examples
    --------
    >>> from datetime import date
    >>> calendar = Calendar("Europe/Berlin", holidays=[date(2026, 5, 1)], working_days=[date(2026, 5, 2)])
    >>> calendar.is_holiday(date(2026, 5, 1)), calendar.is_holiday(date(2026, 5, 2))
    (True, False)
    """

    migrations = (Added("location", lambda _: None),)

    def __init__(
        self,
        timezone: str | None = None,
        holidays: Container[date] = (),
        closed_days: Collection[date] = (),
        working_days: Collection[date] = (),
        weekend: Collection[int] = (5, 6),
        location: tuple[float, float] | None = None,
    ) -> None:
        if timezone is not None:
            ZoneInfo(timezone)  # An unknown name fails here, not at the first reading.
        self.timezone = timezone
        self.holidays = _savable(holidays)
        self.closed_days = frozenset(closed_days)
        self.working_days = frozenset(working_days)
        self.weekend = tuple(weekend)
        self.location = None if location is None else (float(location[0]), float(location[1]))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Calendar) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(tuple(vars(self).values()))

    def __repr__(self) -> str:
        return f"Calendar({self.timezone!r})"

    def in_zone(self, timezone: str) -> "Calendar":
        return Calendar(
            timezone, self.holidays, self.closed_days, self.working_days, self.weekend, self.location
        )

    def is_holiday(self, day: date) -> bool:
        return day not in self.working_days and (day in self.closed_days or day in self.holidays)

    def offset_at(self, time: int, fallback: int) -> int:
        """Seconds ahead of UTC at Unix `time`, or `fallback` if there is no time zone."""
        if self.timezone is None:
            return fallback
        return int(
            (datetime.fromtimestamp(time, ZoneInfo(self.timezone)).utcoffset() or timedelta()).total_seconds()
        )

    def day_at(self, time: int, fallback: int) -> date:
        return _EPOCH + timedelta(days=(time + self.offset_at(time, fallback)) // DAY)

    def kind(self, day: date, holiday: bool) -> int:
        if holiday:
            return REST_DAY
        if day in self.working_days or day.weekday() not in self.weekend:
            return WORKING_DAY
        return REST_DAY if day.weekday() == self.weekend[-1] else SATURDAY


def _savable(holidays: Container[date]) -> Container[date]:
    if isinstance(holidays, Stateful):
        return holidays
    if isinstance(holidays, list | tuple | set | frozenset):
        return frozenset(holidays)
    days = map(date.fromordinal, range(date(1990, 1, 1).toordinal(), date(2101, 1, 1).toordinal()))
    return frozenset(day for day in days if day in holidays)


@lru_cache(maxsize=256)
def calendar_table(
    calendar: Calendar, offset: int, start: int, step: int, count: int, flipped: frozenset[date]
) -> Integers:
    """The calendar's rows for `count` steps from Unix time `start`. Meters share the result: never write to it.

    `flipped` holds the days for which the feed's holiday flag contradicts the calendar.
    """
    block = max(DAY // step, 1)
    blocks = [
        _block(calendar, offset, start + first * step, step, block, flipped)
        for first in range(0, count, block)
    ]
    return np.ascontiguousarray(np.concatenate(blocks, axis=1)[:, :count])


@lru_cache(maxsize=4096)
def _block(
    calendar: Calendar, offset: int, start: int, step: int, count: int, flipped: frozenset[date]
) -> Integers:
    times = start + step * np.arange(count)
    first, last = (calendar.offset_at(int(time), offset) for time in times[[0, -1]])
    local = times + (first if first == last else [calendar.offset_at(int(time), offset) for time in times])
    if step >= DAY:
        local += (
            DAY // 8
        )  # A daily stamp at midnight must not slip into the day before when the clocks change.
    table = np.empty((5, count), np.int16)
    table[SLOT] = local % DAY // step
    for number in set((local // DAY).tolist()):
        day = _EPOCH + timedelta(days=number)
        holiday = calendar.is_holiday(day) != (day in flipped)
        facts = day.weekday(), calendar.kind(day, holiday), holiday, day.timetuple().tm_yday - 1
        table[WEEKDAY:, local // DAY == number] = np.array(facts)[:, None]
    return table
