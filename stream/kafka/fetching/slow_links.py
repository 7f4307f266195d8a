"""Makes a request time out only once nothing at all has arrived for that long.

On a slow link, a fetch can take longer to arrive than a request may last. The client would ask again for ever.
"""

import time
from typing import Any

from kafka.net.connection import KafkaConnection

_receive, _time_out = KafkaConnection.data_received, KafkaConnection._request_timed_out


def wait_for_slow_answers() -> None:
    """It holds for all clients of the process, which offer no hook of their own."""
    KafkaConnection.data_received = _receive_and_note_the_time
    KafkaConnection._request_timed_out = _time_out_if_silent


def _receive_and_note_the_time(connection: Any, data: bytes) -> None:
    connection.heard_at = time.monotonic()
    _receive(connection, data)


def _time_out_if_silent(connection: Any, future: Any, sent_at: float, timeout_at: float) -> None:
    due = getattr(connection, "heard_at", sent_at) + timeout_at - sent_at
    if due > time.monotonic() and not (future.is_done or connection.closed):
        connection.net.call_at(due, lambda: _time_out_if_silent(connection, future, sent_at, timeout_at))
    else:
        _time_out(connection, future, sent_at, timeout_at)
