"""Answers /metrics, /healthz and /readyz, in any HTTP server or in one of its own."""

import logging
import socket
import threading
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any, NamedTuple, Self

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.registry import Collector

from kilocast.stream.errors import KilocastError
from kilocast.stream.metrics.health import Health

_log = logging.getLogger(__name__)

# Kafka's commit calls have no timeout, so a loop that has stood this long will not turn again.
STALL_SECONDS = 300
_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class Answer(NamedTuple):
    status: int
    content_type: str
    body: bytes


class Endpoints:
    def __init__(self, health: Health, *collectors: Collector) -> None:
        self._health = health
        self._registry = CollectorRegistry()
        for collector in collectors:
            self._registry.register(collector)
        ProcessCollector(registry=self._registry)

    def answer(self, path: str) -> Answer | None:
        """The answer to a GET of `path`, or None if it is none of the three. Safe from any thread."""
        match path.partition("?")[0]:
            case "/metrics":
                return Answer(HTTPStatus.OK, _METRICS_TYPE, generate_latest(self._registry))
            case "/healthz":
                return _verdict(self._stall())
            case "/readyz":
                return _verdict(self._stall() or self._health.waiting_for)
        return None

    def _stall(self) -> str | None:
        age = self._health.loop_age
        return f"the loop last turned {age:.0f} s ago" if age > STALL_SECONDS else None


def _text(status: int, text: str) -> Answer:
    return Answer(status, "text/plain; charset=utf-8", f"{text}\n".encode())


def _verdict(problem: str | None) -> Answer:
    return _text(HTTPStatus.OK, "ok") if problem is None else _text(HTTPStatus.SERVICE_UNAVAILABLE, problem)


class _Handler(BaseHTTPRequestHandler):
    server: "MetricsServer"
    timeout = 10  # A client that sends nothing must not hold a thread for ever.

    def do_GET(self) -> None:
        answer = self.server.endpoints.answer(self.path)
        answer = answer or _text(HTTPStatus.NOT_FOUND, "the paths are /metrics, /healthz and /readyz")
        self.send_response(answer.status)
        self.send_header("Content-Type", answer.content_type)
        self.send_header("Content-Length", str(len(answer.body)))
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        self.wfile.write(answer.body)

    def handle(self) -> None:
        # A probe that gave up waiting is no fault of the worker's, and deserves no traceback.
        with suppress(ConnectionError):
            super().handle()

    def log_message(self, *_: Any, **__: Any) -> None:
        """Scrapes and probes come every few seconds, and would drown the log."""


class MetricsServer(ThreadingTCPServer):
    """Serves the endpoints for the length of a `with` block."""

    allow_reuse_address = True
    daemon_threads = True

    def __init__(self, endpoints: Endpoints, host: str, port: int) -> None:
        self.endpoints = endpoints
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except OSError as error:
            raise KilocastError(
                f"cannot serve metrics on {host}:{port}: {error.strerror}. "
                "Each process on a machine needs its own --metrics-port; 0 takes a free one"
            ) from None
        self.port: int = self.server_address[1]

    def __enter__(self) -> Self:
        threading.Thread(target=self.serve_forever, args=(0.1,), name="metrics", daemon=True).start()
        _log.info("metrics are at http://%s:%d/metrics", self.server_address[0], self.port)
        return self

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()
