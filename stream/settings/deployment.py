"""All settings of a deployment, and the rules that give each meter its own."""

from collections.abc import Callable, Iterator
from fnmatch import fnmatchcase
from functools import cached_property, lru_cache
from typing import Annotated, Any, Literal, Self

from pydantic import Field, SecretStr, ValidationError, model_validator

from kilocast.stream.errors import InputError
from kilocast.stream.settings.export import ExportSettings
from kilocast.stream.settings.ingest import IngestSettings
from kilocast.stream.settings.kafka import KafkaSettings
from kilocast.stream.settings.meter import Listed, MeterSettings
from kilocast.stream.settings.validation_errors import describe_problems
from kilocast.stream.settings.values import Duration, Section
from kilocast.stream.settings.weather import WeatherSettings


class GroupSettings(Section):
    method: Literal["related", "allocate"] = "related"
    members: Annotated[tuple[str, ...], Listed] = Field(min_length=1, max_length=64)
    total: str | None = None

    @property
    def meter_ids(self) -> tuple[str, ...]:
        return self.members if self.total is None else (self.total, *self.members)


class Settings(KafkaSettings, MeterSettings, IngestSettings, ExportSettings, WeatherSettings):
    """At the top level, the settings of a meter are the defaults for all meters."""

    meters: dict[str, dict[str, Any]] = Field(default_factory=dict)
    groups: dict[str, GroupSettings] = Field(default_factory=dict)

    max_meters_per_partition: int = Field(default=20_000, ge=1)
    expire_after: Duration = Field(default=365 * 86_400, ge=86_400)

    metrics_host: str = "127.0.0.1"
    metrics_port: int = Field(default=9464, ge=0, le=65_535)
    metrics_max_meters: int = Field(default=200, ge=0)

    dashboard_token: SecretStr | None = None

    def __getstate__(self) -> dict[Any, Any]:
        # The caches below hold functions, which cannot be sent to another process.
        fields = {name: getattr(self, name) for name in type(self).model_fields}
        return super().__getstate__() | {"__dict__": fields}

    @cached_property
    def for_meter(self) -> Callable[[str], MeterSettings]:
        """Gives a meter's settings: the defaults, then each matching pattern in order, then its own table."""
        patterns = [pattern for pattern in self.meters if any(sign in pattern for sign in "*?[")]
        combine = lru_cache(maxsize=None)(self._combine)

        @lru_cache(maxsize=200_000)
        def find(meter_id: str) -> MeterSettings:
            matches = [pattern for pattern in patterns if fnmatchcase(meter_id, pattern)]
            return combine(*matches, *([meter_id] if meter_id in self.meters else []))

        return find

    @cached_property
    def group_of(self) -> dict[str, str]:
        return {meter_id: name for name, group in self.groups.items() for meter_id in group.meter_ids}

    @cached_property
    def regions(self) -> frozenset[str]:
        return frozenset(variant.region for variant in self.variants() if variant.region is not None)

    def key_of(self, meter_id: str) -> str:
        """The Kafka key of a meter's records."""
        return self.group_of.get(meter_id, meter_id)

    def variants(self) -> Iterator[MeterSettings]:
        """The defaults, and the settings that each table under `meters` leads to."""
        yield self._combine()
        yield from map(self.for_meter, self.meters)

    def changed(self, **changes: Any) -> "Settings":
        """A copy with other top-level values, given as they would be in the file."""
        given = {name: getattr(self, name) for name in self.model_fields_set}
        written = self.model_dump(include=set(given), warnings=False)
        return validated(layered(written, changes))

    def _combine(self, *patterns: str) -> MeterSettings:
        defaults = self.model_dump(include=set(MeterSettings.model_fields), warnings=False)
        try:
            return MeterSettings.model_validate(layered(defaults, *(self.meters[name] for name in patterns)))
        except ValidationError as error:
            problems = describe_problems(error, MeterSettings)
            raise InputError(f'[meters."{patterns[-1]}"]: {problems}') from None

    @model_validator(mode="after")
    def _check_tables(self) -> Self:
        list(self.variants())
        listed = [meter_id for group in self.groups.values() for meter_id in group.meter_ids]
        if len(listed) != len(self.group_of):
            twice = next(meter_id for meter_id in listed if listed.count(meter_id) > 1)
            raise ValueError(f"the meter {twice!r} is listed twice under groups")
        for name, group in self.groups.items():
            if group.method == "allocate" and group.total is None:
                raise ValueError(f"the group {name!r} needs a total to allocate")
            units = {self.for_meter(meter_id).unit for meter_id in group.meter_ids} - {None}
            if group.method == "allocate" and len(units) > 1:
                raise ValueError(f"the meters of the group {name!r} must have one unit, to add up")
        return self


def layered(*layers: dict[str, Any]) -> dict[str, Any]:
    """Later layers win. One that names another model drops the options meant for the model before."""
    result: dict[str, Any] = {}
    for layer in layers:
        if "model" in layer and layer["model"] != result.get(
            "model", MeterSettings.model_fields["model"].default
        ):
            result.pop("model_options", None)
        result |= layer
    return result


def validated(given: dict[str, Any]) -> Settings:
    try:
        return Settings.model_validate(given)
    except ValidationError as error:
        raise InputError(f"bad settings: {describe_problems(error, Settings)}") from None
