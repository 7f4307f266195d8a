"""What `ingest` needs to reach an MQTT broker or a schema registry."""

from kilocast.stream.settings.values import Section


class IngestSettings(Section):
    pass
