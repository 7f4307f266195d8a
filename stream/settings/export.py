"""Where `export` writes."""

from kilocast.stream.settings.values import Section


class ExportSettings(Section):
    pass
