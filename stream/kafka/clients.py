"""Makes kafka-python's clients from the settings. Call `connection_check.wait_for_broker` first."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer
from kafka.consumer.fetcher import Fetcher
from kafka.errors import AuthorizationError, KafkaConnectionError, KafkaError, NodeNotReadyError

from kilocast.stream.errors import KilocastError
from kilocast.stream.kafka.connection_check import AccessError, sasl_options, tls_context
from kilocast.stream.settings.kafka import KafkaSettings

# The client logs each of its retries as an error. What matters reaches the caller, who says it once.
if logging.getLogger("kafka").level == logging.NOTSET:
    logging.getLogger("kafka").setLevel(logging.CRITICAL)


def _contains_abort_marker(_: object, batch: Any) -> bool:
    """The client's own version raises on the empty control batches that Kafka's log cleaner leaves."""
    marker = next(batch, None) if batch.is_control_batch else None
    return marker is not None and bool(marker.abort)


Fetcher.PartitionRecords._contains_abort_marker = _contains_abort_marker


def make_admin(settings: KafkaSettings) -> KafkaAdminClient:
    return KafkaAdminClient(**_connection(settings))


def make_consumer(settings: KafkaSettings, **options: Any) -> KafkaConsumer:
    """It reads only what is committed, from the start, and commits nothing. `options` are kafka-python's."""
    own = {
        "isolation_level": "read_committed",
        "enable_auto_commit": False,
        "auto_offset_reset": "earliest",
        "allow_auto_create_topics": False,
        "metrics_enabled": False,
    }
    return KafkaConsumer(**(_connection(settings) | own | options))


def make_producer(settings: KafkaSettings, **options: Any) -> KafkaProducer:
    own = {
        "enable_idempotence": True,
        "compression_type": None if settings.compression == "none" else settings.compression,
        "batch_size": 256 * 1024,
        "allow_auto_create_topics": False,
        "metrics_enabled": False,
    }
    return KafkaProducer(**(_connection(settings) | own | options))


def discard_producer(producer: KafkaProducer) -> None:
    """Close it without waiting for what it still holds."""
    # `close` flushes first, and if that times out it raises, and leaves the sender's thread running.
    with suppress(KafkaError):
        producer.close(timeout=0)
    producer._sender.force_close()
    producer._closed = True


def refusal(settings: KafkaSettings, error: BaseException) -> AccessError | None:
    """The error in the user's words, if it is one of rights."""
    if isinstance(error, AuthorizationError):
        return AccessError(
            f"the broker denies access ({error}); this user needs rights on the topics, "
            f"the group and the transactional ids that begin with {settings.topic_prefix!r}"
        )
    return None


def explained(error: KafkaError) -> str:
    if isinstance(error, KafkaConnectionError | NodeNotReadyError):
        return (
            f"{error}; if this lasts, check that the brokers' advertised.listeners can be reached from here"
        )
    return str(error)


@contextmanager
def plain_errors(settings: KafkaSettings) -> Iterator[None]:
    """Turns the client's errors into ones that the command line prints without a traceback."""
    try:
        yield
    except KafkaError as error:
        failure = KilocastError(f"Kafka at {settings.bootstrap_servers} failed: {explained(error)}")
        raise (refusal(settings, error) or failure) from error


def _connection(settings: KafkaSettings) -> dict[str, Any]:
    return {
        "bootstrap_servers": settings.bootstrap_servers.split(","),
        "client_id": "kilocast",
        "reconnect_backoff_max_ms": 1000,
        "security_protocol": settings.security_protocol,
        "ssl_context": tls_context(settings),
        **sasl_options(settings),
    }
