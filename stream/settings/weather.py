"""Where the weather is fetched from."""

from kilocast.stream.settings.values import Section


class WeatherSettings(Section):
    pass
