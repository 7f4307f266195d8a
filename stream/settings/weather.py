"""Where the weather is fetched from, and how often."""

from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, SecretStr

from kilocast.stream.settings.values import Duration, Section

FREE_CALLS_PER_DAY = 10_000


def _address(text: str) -> str:
    try:
        parts = urlsplit(text.strip())
        is_fit = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        is_fit = False
    if not is_fit:
        # The text is left out, since it may hold a key.
        raise ValueError('write the full address, as in "https://weather.example.org/v1/forecast"')
    return text.strip()


Address = Annotated[str, AfterValidator(_address)]


class WeatherSettings(Section):
    weather_url: Address = "https://api.open-meteo.com/v1/forecast"
    weather_archive_url: Address = "https://archive-api.open-meteo.com/v1/archive"
    weather_previous_runs_url: Address = "https://previous-runs-api.open-meteo.com/v1/forecast"
    weather_api_key: SecretStr | None = None
    weather_calls_per_day: int = Field(default=FREE_CALLS_PER_DAY, ge=1)
    weather_every: Duration = Field(default=3_600, ge=1, le=86_400)
    weather_metrics_port: int = Field(default=9467, ge=0, le=65_535)
