"""The flags that fetch the weather for a file."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from kilocast.connectors.files import ReadingsFile
    from kilocast.connectors.weather.file_weather import FileWeather
    from kilocast.stream.settings import Settings


@dataclass(frozen=True)
class WeatherFlags:
    fetch_weather: Annotated[
        bool, typer.Option("--fetch-weather", help="Fetch the weather that the file lacks, from Open-Meteo.")
    ] = False
    fetch_forecasts: Annotated[
        bool,
        typer.Option(
            "--fetch-forecasts", help="The same, but know ahead only the weather forecasts as they were made."
        ),
    ] = False

    @property
    def are_given(self) -> bool:
        return self.fetch_weather or self.fetch_forecasts

    def fetch(
        self,
        readings: "ReadingsFile",
        settings: "Settings",
        only_key: str | None = None,
        days_before: int = 1,
    ) -> "FileWeather | None":
        if not self.are_given:
            return None
        from kilocast.connectors.weather.file_weather import fetch_for_file

        rows = (row for row in readings if only_key in (None, settings.key_of(row.meter_id)))
        return fetch_for_file(rows, readings.step, settings, self.fetch_forecasts, days_before)
