"""Makes a meter's model and calendar from its settings."""

from dataclasses import dataclass
from datetime import date
from functools import lru_cache

from kilocast.models.catalog import CATALOG
from kilocast.models.core.calendar import Calendar
from kilocast.models.core.forecaster import LoadForecaster
from kilocast.models.core.state import Stateful
from kilocast.stream.errors import InputError
from kilocast.stream.settings import MeterSettings
from kilocast.stream.settings.values import WEEKDAYS

# The interval whose coverage is measured, and that alerts reason from, is tracked even if it is not published.
LOW, HIGH = 0.1, 0.9


@dataclass(frozen=True)
class CountryHolidays(Stateful, tag="CountryHolidays"):
    """Stands for a country's holidays in saved state, in place of a list of them."""

    code: str

    def __contains__(self, day: object) -> bool:
        from kilocast.stream.settings.countries import holidays_of  # Slow to import, and often not needed.

        return isinstance(day, date) and day in holidays_of(self.code)


def build_model(settings: MeterSettings) -> LoadForecaster:
    if settings.model not in CATALOG:
        raise InputError(f"there is no model {settings.model!r}; choose from {', '.join(CATALOG)}")
    try:
        return CATALOG[settings.model].build(**settings.model_options)
    except (TypeError, ValueError) as error:
        raise InputError(f"bad model_options for {settings.model}: {error}") from None


def build_calendar(settings: MeterSettings) -> Calendar:
    return _calendar(
        settings.timezone,
        settings.country,
        settings.closed_days,
        settings.working_days,
        settings.weekend,
        settings.location,
    )


@lru_cache(maxsize=256)
def tracked_levels(published: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(sorted({LOW, HIGH, *published}))


@lru_cache(maxsize=256)
def interval_rows(published: tuple[float, ...]) -> list[int]:
    """Where the forecast and the bounds of its 80% interval are, in the rows that a model gives."""
    return [0, *(1 + tracked_levels(published).index(level) for level in (LOW, HIGH))]


@lru_cache(maxsize=4096)
def _calendar(
    timezone: str | None,
    country: str | None,
    closed: tuple[date, ...],
    working: tuple[date, ...],
    weekend: tuple[str, ...],
    location: tuple[float, float] | None,
) -> Calendar:
    holidays = CountryHolidays(country) if country else ()
    return Calendar(timezone, holidays, closed, working, [WEEKDAYS.index(name) for name in weekend], location)
