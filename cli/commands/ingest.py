"""`kilocast ingest`: from a topic of the user's own, or from MQTT, to the readings topic."""

import gc
import json
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from kilocast.cli.flags.groups import with_flag_groups
from kilocast.cli.flags.settings import BrokerFlags, ConfigFlags, text_flag
from kilocast.cli.signals import stop_on_signal
from kilocast.cli.terminal import printable
from kilocast.stream.errors import InputError

if TYPE_CHECKING:
    from kilocast.stream.settings import Settings

_SHOWN_MESSAGES, _SHOWN_READINGS, _SHOWN_LETTERS = 10, 3, 200


def _flag(text: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(
        *names,
        help=text,
        metavar=metavar,
        rich_help_panel="Where the messages leave doubt",
        show_default=False,
    )


@dataclass
class FieldFlags:
    meter_field: Annotated[str | None, _flag("The meter's id, as JMESPath.", "PATH")] = None
    meter_key: Annotated[bool | None, _flag("Take the id from the record's key.", None, "--meter-key")] = None
    meter_level: Annotated[
        str | None,
        _flag("Take the id from this level of the MQTT topic, counted from 1. Or join two: 2,4.", "N"),
    ] = None
    time_field: Annotated[str | None, _flag("The reading's time, as JMESPath.", "PATH")] = None
    arrival_time: Annotated[
        bool | None, _flag("Take the time from the message's arrival.", None, "--arrival-time")
    ] = None
    value_field: Annotated[str | None, _flag("The load, as JMESPath.", "PATH")] = None
    ingest_timezone: Annotated[
        str | None, _flag("The zone of times with no offset, if not the meters'.", "TZ", "--source-timezone")
    ] = None
    ingest_dates: Annotated[
        str | None, _flag("The order in dates such as 01/02/2026.", "dmy|mdy|ymd", "--dates")
    ] = None
    ingest_decimal: Annotated[str | None, _flag("The decimal mark in text.", "point|comma", "--decimal")] = (
        None
    )


@with_flag_groups
def ingest(
    *,
    topic: Annotated[
        list[str] | None, text_flag("The Kafka topic to read, or with --mqtt the filter.", "NAME")
    ] = None,
    mqtt: Annotated[
        str | None, text_flag("Read from this MQTT broker: mqtt://HOST/site/+/power.", "URL")
    ] = None,
    schema_registry: Annotated[str | None, text_flag("For Avro, Protobuf and JSON Schema.", "URL")] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show how the first messages are understood, and write nothing.")
    ] = False,
    timezone: Annotated[str | None, text_flag("The meters' time zone, such as Europe/Berlin.", "TZ")] = None,
    fields: FieldFlags,
    broker: BrokerFlags,
    config: ConfigFlags,
    metrics_port: Annotated[
        int | None, text_flag("Where to serve /metrics; 0 takes a free port. Default: 9465.", "N")
    ] = None,
) -> None:
    """Turn the messages on a topic of your own, or on MQTT, into readings."""
    if topic and len(topic) > 1:
        raise InputError("give one --topic, and run another ingest for each further one")
    flags = {
        "ingest_topic": topic[0] if topic else None,
        "mqtt_url": mqtt,
        "schema_registry": schema_registry,
    }
    settings = config.load(broker, fields, timezone=timezone, ingest_metrics_port=metrics_port, **flags)
    url = settings.mqtt_url.get_secret_value() if settings.mqtt_url else ""
    # A flag that names a whole source wins over a setting that names another.
    if re.search("://[^/]*/.", url) and bool(topic) != bool(mqtt):
        settings = settings.changed(**{"ingest_topic" if mqtt else "mqtt_url": None})
    if dry_run:
        _show_first_messages(settings)
    else:
        # A `metrics_port` of 0 asks every service for a free one.
        _serve(settings, metrics_port or (settings.metrics_port and settings.ingest_metrics_port))


def _serve(settings: "Settings", port: int) -> None:
    stop = stop_on_signal()

    from kilocast.connectors.ingest.service import prepare_ingest
    from kilocast.connectors.ingest.stats import IngestStats
    from kilocast.stream.metrics import Endpoints, MetricsServer

    stats = IngestStats()
    run = prepare_ingest(settings, stats, stop)
    with MetricsServer(Endpoints(stats, stats), settings.metrics_host, port):
        # What waits to be merged would be walked through by every collection.
        gc.freeze()
        gc.set_threshold(200_000, 50, 50)
        run()


def _show_first_messages(settings: "Settings") -> None:
    from kilocast.connectors.ingest.first_look import check_understood
    from kilocast.connectors.ingest.service import sample_source

    notes: list[str] = []
    sample = sample_source(settings, notes.append)
    refused = [one for one in sample[_SHOWN_MESSAGES:] if one.refusal]
    for message, readings, refusal in sample[:_SHOWN_MESSAGES] + refused[:_SHOWN_READINGS]:
        place = message.topic + (f" {message.partition}:{message.offset}" if message.offset >= 0 else "")
        text = (message.value or b"").decode(errors="replace")
        lines = [f"{place}  {text[:_SHOWN_LETTERS]}{'…' * (len(text) > _SHOWN_LETTERS)}"]
        lines += [
            f"  → {json.dumps(json.loads(one.value), ensure_ascii=False)}"
            for one in readings[:_SHOWN_READINGS]
        ]
        lines += [f"  → and {len(readings) - _SHOWN_READINGS} more"] * (len(readings) > _SHOWN_READINGS)
        lines += [f"  → rejected: {refusal.reason}"] if refusal else []
        print(*map(printable, lines), sep="\n")
    count, rejects = sum(len(one.readings) for one in sample), sum(bool(one.refusal) for one in sample)
    summary = f"messages: {len(sample)}, readings: {count}, rejects: {rejects}. Nothing was written."
    print("", *map(printable, notes), summary if sample else "There is no message yet.", sep="\n")
    check_understood(sample)
