"""Picks the source that the settings name, and runs it or samples it."""

import re
import threading
from collections.abc import Callable
from dataclasses import replace

from kilocast.connectors.ingest.addresses import Address, address_of
from kilocast.connectors.ingest.message import Translation
from kilocast.connectors.ingest.sources.kafka import KafkaIngest, first_records
from kilocast.connectors.ingest.stats import IngestStats
from kilocast.connectors.ingest.translator import Translator
from kilocast.stream.errors import InputError
from kilocast.stream.extras import needs_extra
from kilocast.stream.kafka.topics import TOPICS
from kilocast.stream.settings import Settings

_SAMPLE = 100


def prepare_ingest(settings: Settings, stats: IngestStats, stop: threading.Event) -> Callable[[], None]:
    """Checks the settings. What it gives runs until `stop` is set."""
    if (topic := _source_topic(settings)) is not None:
        return KafkaIngest(settings, topic, stats, stop).run
    with needs_extra("mqtt", "reading MQTT"):
        from kilocast.connectors.ingest.sources.mqtt import MqttIngest
    return MqttIngest(settings, _mqtt_address(settings), stats, stop).run


def sample_source(settings: Settings, say: Callable[[str], None]) -> list[Translation]:
    """What would be made of the first messages. It writes nothing, and leaves no trace at the source."""
    if (topic := _source_topic(settings)) is not None:
        translator = Translator(settings, say=say)
        messages = first_records(settings, topic, _SAMPLE)
    else:
        with needs_extra("mqtt", "reading MQTT"):
            from kilocast.connectors.ingest.sources.mqtt import first_deliveries
            from kilocast.connectors.ingest.sources.mqtt_client import topic_filter_of
        address = _mqtt_address(settings)
        translator = Translator(settings, topic_filter_of(address), say)
        messages = first_deliveries(address, _SAMPLE)
    translator.preview(messages)
    return [translator.translate(message) for message in messages]


def _source_topic(settings: Settings) -> str | None:
    """None for MQTT."""
    if settings.mqtt_url is not None:
        return None
    if (topic := settings.ingest_topic) is None:
        raise InputError("give a source: --topic NAME, or --mqtt mqtt://HOST/FILTER")
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", topic):
        raise InputError(
            f"{topic[:250]!r} is no name of a Kafka topic; for an MQTT filter, add --mqtt mqtt://HOST"
        )
    if topic in [settings.topic(name) for name in TOPICS]:
        raise InputError(
            f"{topic} is one of Kilocast's own topics; name yours, or take another --topic-prefix"
        )
    if settings.meter_level:
        raise InputError("--meter-level is for MQTT; take the id from a record's key with --meter-key")
    return topic


def _mqtt_address(settings: Settings) -> Address:
    """With the filter as its path."""
    address = address_of(settings, "mqtt")
    if address.path and settings.ingest_topic:
        raise InputError(f"{address} has a filter already, so give no --topic (ingest_topic)")
    if settings.meter_key:
        raise InputError("an MQTT message has no key; take the id from its topic with --meter-level")
    return replace(address, path=address.path or settings.ingest_topic or "")
