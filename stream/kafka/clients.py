"""Makes kafka-python's clients from the settings. Call `connection_check.wait_for_broker` first."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer
from kafka.errors import (
    AuthorizationError,
    KafkaConfigurationError,
    KafkaConnectionError,
    KafkaError,
    NodeNotReadyError,
    UnrecognizedBrokerVersion,
)

from kilocast.stream.errors import InputError, KilocastError
from kilocast.stream.kafka.connection_check import sasl_options, tls_context
from kilocast.stream.kafka.errors import AccessError
from kilocast.stream.kafka.fetching import TolerantFetcher, wait_for_slow_answers
from kilocast.stream.settings.kafka import KafkaSettings

# The client logs each of its retries as an error. What matters reaches the caller, who says it once.
if logging.getLogger("kafka").level == logging.NOTSET:
    logging.getLogger("kafka").setLevel(logging.CRITICAL)
wait_for_slow_answers()


def make_admin(settings: KafkaSettings) -> KafkaAdminClient:
    return _make(KafkaAdminClient, settings, {})


def make_consumer(settings: KafkaSettings, **options: Any) -> KafkaConsumer:
    """It reads only what is committed, from the start, and commits nothing. `options` are kafka-python's."""
    own = {
        "isolation_level": "read_committed",
        "enable_auto_commit": False,
        "auto_offset_reset": "earliest",
        # A broker sends a batch whole, however large it has been told to accept them.
        "receive_message_max_bytes": 2**31 - 1,
        "allow_auto_create_topics": False,
        "metrics_enabled": False,
    }
    consumer = _make(KafkaConsumer, settings, own | options)
    consumer._fetcher.__class__ = TolerantFetcher
    return consumer


def make_producer(settings: KafkaSettings, **options: Any) -> KafkaProducer:
    own = {
        "enable_idempotence": True,
        "compression_type": None if settings.compression == "none" else settings.compression,
        "batch_size": 256 * 1024,
        "allow_auto_create_topics": False,
        "metrics_enabled": False,
    }
    return _make(KafkaProducer, settings, own | options)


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


def _make(kind: Any, settings: KafkaSettings, options: dict[str, Any]) -> Any:
    given = {
        name: value for name, value in settings.client_options.given.items() if name in kind.DEFAULT_CONFIG
    }
    try:
        return kind(**(_connection(settings) | options | given))
    except (KafkaConfigurationError, UnrecognizedBrokerVersion) as error:
        if not given:
            raise
        raise InputError(f"the Kafka client refuses the client_options: {error}") from None


def _connection(settings: KafkaSettings) -> dict[str, Any]:
    return {
        "bootstrap_servers": settings.bootstrap_servers.split(","),
        "client_id": "kilocast",
        "reconnect_backoff_max_ms": 1000,
        "security_protocol": settings.security_protocol,
        "ssl_context": tls_context(settings),
        **sasl_options(settings),
    }
