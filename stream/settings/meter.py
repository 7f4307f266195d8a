"""The settings that can differ from meter to meter."""

from functools import cached_property, lru_cache
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from kilocast.stream.settings import values
from kilocast.stream.settings.values import Duration, MinuteOfDay, Section, Watts, as_list

# Whole minutes that divide a day, so that every day has the same steps.
STEPS = tuple(60 * minutes for minutes in range(5, 61) if 1_440 % minutes == 0)
LONGEST_HORIZON = 7 * 86_400
Listed = BeforeValidator(as_list)


class SheddableLoad(Section):
    name: str = Field(min_length=1, max_length=100)
    size: Watts
    # The cost of shedding a load is its size times its priority, so low priorities go first.
    priority: float = Field(default=1, gt=0)


class MeterSettings(Section):
    model: str = "auto"
    model_options: dict[str, Any] = Field(default_factory=dict)
    horizon: Duration = 86_400
    quantiles: Annotated[tuple[float, ...], Listed] = Field(default=(0.1, 0.9), max_length=19)
    issue_every: Duration | None = None
    issue_at: Annotated[tuple[MinuteOfDay, ...], Listed] = ()
    revisions: bool = True

    timezone: values.TimeZone | None = None
    country: values.Country | None = None
    closed_days: values.Days = ()
    working_days: values.Days = ()
    weekend: Annotated[tuple[values.Weekday, ...], Listed] = ("sat", "sun")
    region: str | None = None
    location: values.Location | None = None

    unit: values.Unit | None = None
    step: Duration | None = None
    stamp: Literal["start", "end"] = "start"
    cumulative: bool = False

    # From each local time of day on, the power that the meter must stay under.
    limit: dict[MinuteOfDay, Watts] = Field(default_factory=dict)
    limit_probability: float = Field(default=0.3, ge=0.01, le=0.99)
    sheddable: tuple[SheddableLoad, ...] = Field(default=(), max_length=16)

    @cached_property
    def text(self) -> str:
        """The form in which a meter's state remembers the settings that it ran with."""
        return self.model_dump_json(warnings=False)

    @staticmethod
    @lru_cache(maxsize=65_536)
    def from_text(text: str) -> "MeterSettings":
        return MeterSettings.model_validate_json(text)

    @field_validator("horizon")
    @classmethod
    def _check_horizon(cls, seconds: int) -> int:
        if not STEPS[0] <= seconds <= LONGEST_HORIZON:
            raise ValueError("it must be from 5m to 7d")
        return seconds

    @field_validator("issue_every")
    @classmethod
    def _check_issue_every(cls, seconds: int | None) -> int | None:
        if seconds is not None and seconds < STEPS[0]:
            raise ValueError("it must be 5m or more")
        return seconds

    @field_validator("step")
    @classmethod
    def _check_step(cls, seconds: int | None) -> int | None:
        if seconds is not None and seconds not in STEPS:
            raise ValueError("it must be from 5m to 1h, in whole minutes that divide a day")
        return seconds

    @field_validator("quantiles")
    @classmethod
    def _check_quantiles(cls, levels: tuple[float, ...]) -> tuple[float, ...]:
        if not all(0.001 <= level <= 0.999 for level in levels):
            raise ValueError("each must be from 0.001 to 0.999")
        return tuple(sorted(set(levels)))

    @field_validator("limit", mode="before")
    @classmethod
    def _limit_for_all_day(cls, limit: Any) -> Any:
        return limit if isinstance(limit, dict) else {"00:00": limit}

    @model_validator(mode="after")
    def _check_units(self) -> Self:
        if self.limit and self.unit is None:
            raise ValueError(
                "a limit needs the meter's unit, to tell energy per interval (kWh) from power (kW)"
            )
        if self.cumulative and self.unit in values.WATTS:
            raise ValueError(f"a cumulative register counts energy, so its unit cannot be {self.unit}")
        return self
