"""Erases a meter from a deployment, whether workers run or not."""

from kilocast.stream.kafka.clients import discard_producer, make_admin, make_producer, plain_errors
from kilocast.stream.kafka.publisher import PARTITIONERS, Publisher, partition_of
from kilocast.stream.kafka.topics import partition_counts
from kilocast.stream.messages import Forget
from kilocast.stream.settings import Settings

_DELIVERY_SECONDS = 150


def forget_meter(settings: Settings, order: Forget) -> None:
    """The workers erase its state when they come to the order. The page and the exports need not wait for them."""
    key = order.meter_id.encode()
    # A mistyped prefix must not make a new topic and look like a success.
    with Publisher(settings.changed(create_topics=False)) as publisher:
        # To every partition, as it may be split, or stand in a group that it has left.
        publisher.send_to_all(key, order.model_dump_json().encode())
    with plain_errors(settings):
        with make_admin(settings) as admin:
            counts = partition_counts(admin, settings)
        producer = make_producer(settings)
        try:
            # A tombstone must follow the meter's forecasts in their partition, whichever hash the workers use.
            sent = [
                producer.send(settings.topic(name), None, key, partition=number)
                for name in counts.keys() & {"forecasts", "alerts"}
                for number in {partition_of(key, counts[name], by) for by in PARTITIONERS}
            ]
            for future in sent:
                future.get(_DELIVERY_SECONDS)
        finally:
            discard_producer(producer)
