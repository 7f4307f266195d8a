"""Tells a broker that isn't up yet, which is worth a wait, from settings that will never get through.

kafka-python retries both, even a wrong password, and reports a timeout. So this asks the broker itself.
"""

import logging
import socket
import ssl
import struct
import threading
import time
from collections.abc import Callable

from kafka.errors import KafkaConnectionError
from kafka.net.sasl import get_sasl_mechanism

from kilocast.stream.errors import InputError, KilocastError
from kilocast.stream.kafka.errors import AccessError as AccessError
from kilocast.stream.kafka.oauth import Tokens
from kilocast.stream.settings.kafka import KafkaSettings

_log = logging.getLogger(__name__)

_PROBE_SECONDS = 5
_REMIND_SECONDS = 30
_SASL_HANDSHAKE, _SASL_AUTHENTICATE = 17, 36
_REQUEST_ID, _LONGEST_ANSWER = 0x4B43, 2**16
_UNSUPPORTED_MECHANISM, _NO_SASL_HERE = 33, 34
_TLS_ALERT = b"\x15\x03"
_CERTIFICATE_ALERTS = ("CERTIFICATE", "UNKNOWN_CA", "HANDSHAKE_FAILURE")


class _WantsTlsError(ConnectionError):
    pass


def sasl_options(settings: KafkaSettings) -> dict[str, object]:
    """Under kafka-python's names."""
    if settings.uses_oauth:
        return {"sasl_mechanism": "OAUTHBEARER", "sasl_oauth_token_provider": Tokens(settings)}
    if settings.sasl_password is None:
        return {}
    return {
        "sasl_mechanism": settings.sasl_mechanism,
        "sasl_plain_username": settings.sasl_username,
        "sasl_plain_password": settings.sasl_password.get_secret_value(),
    }


def tls_context(settings: KafkaSettings) -> ssl.SSLContext | None:
    if not settings.uses_tls:
        return None
    try:
        context = ssl.create_default_context(cafile=settings.ssl_ca_file)
    except OSError as error:
        raise InputError(f"cannot load the ssl_ca_file {settings.ssl_ca_file}: {error.strerror}") from None
    if ciphers := settings.client_options.ssl_ciphers:
        try:
            context.set_ciphers(ciphers)
        except ssl.SSLError:
            raise InputError("client_options.ssl_ciphers names no cipher that OpenSSL knows") from None
    if settings.ssl_cert_file:
        # With no password at all, OpenSSL would ask for one on the terminal.
        password = settings.ssl_key_password.get_secret_value() if settings.ssl_key_password else ""
        try:
            context.load_cert_chain(settings.ssl_cert_file, settings.ssl_key_file, password)
        except OSError as error:
            raise InputError(
                f"cannot load the ssl_cert_file {settings.ssl_cert_file} with its key ({error.strerror}); "
                "check that both are PEM files, and check ssl_key_file and ssl_key_password"
            ) from None
    return context


def wait_for_broker(
    settings: KafkaSettings,
    patience: float | None = None,
    stop: threading.Event | None = None,
    keep_alive: Callable[[], None] = lambda: None,
) -> bool:
    """Waits until a broker answers, and says so meanwhile. False if `stop` was set first.

    Raises KilocastError after `patience` seconds, and AccessError at once if the security settings don't fit.
    """
    stop = stop or threading.Event()
    began, said = time.monotonic(), None
    while problem := why_unreachable(settings):
        keep_alive()
        waited = time.monotonic() - began
        if patience is not None and waited >= patience:
            raise KilocastError(f"no Kafka broker answers at {settings.bootstrap_servers} ({problem})")
        if said is None or waited - said >= _REMIND_SECONDS:
            _log.warning("waiting for a Kafka broker at %s (%s)", settings.bootstrap_servers, problem)
            said = waited
        if stop.wait(0.5):
            return False
    if said is not None:
        _log.info("the broker answers")
    return True


def why_unreachable(settings: KafkaSettings) -> str | None:
    """None if one of the bootstrap servers answers."""
    context, problem = tls_context(settings), None
    try:
        if settings.uses_oauth:
            Tokens(settings).fetch()
    except OSError as error:
        return str(error)
    # Only the client knows the way through a proxy, so its own errors must tell.
    for server in [] if settings.client_options.proxy_url else settings.servers:
        try:
            _check_listener(settings, server, context)
        except (OSError, KafkaConnectionError) as error:
            problem = getattr(error, "strerror", None) or str(error)
        else:
            return None
    return problem


def _check_listener(settings: KafkaSettings, server: tuple[str, int], context: ssl.SSLContext | None) -> None:
    """Raises OSError if it may yet come up, and AccessError if it is up and refuses the settings."""
    broker = "the broker at {}:{}".format(*server)
    try:
        with _connect(server, context) as line:
            _check_sasl(settings, line, broker)
    except _WantsTlsError:
        raise AccessError(f"{broker} wants TLS; set security_protocol to SSL or SASL_SSL") from None
    except ssl.SSLCertVerificationError as error:
        problem = f"the certificate of {broker} is not trusted ({error.verify_message}); check ssl_ca_file"
        raise AccessError(problem) from None
    except (ssl.SSLError, ConnectionResetError) as error:
        reason = str(getattr(error, "reason", ""))
        if any(alert in reason for alert in _CERTIFICATE_ALERTS):
            problem = f"{broker} refused the TLS handshake ({reason}); check ssl_cert_file and ssl_key_file"
            raise AccessError(problem) from None
        if context is None:
            raise
        # A broker that is going down drops the line as well, but then this fails too. It sends no secret.
        with _connect(server, None) as line:
            _handshake(line, settings.sasl_mechanism)
        raise AccessError(f"{broker} speaks no TLS on this port; check security_protocol") from None


def _check_sasl(settings: KafkaSettings, line: socket.socket, broker: str) -> None:
    code = _handshake(line, settings.sasl_mechanism)
    if not settings.uses_sasl:
        if code in (0, _UNSUPPORTED_MECHANISM):
            raise AccessError(f"{broker} wants SASL; set security_protocol, sasl_username and sasl_password")
    elif code == _UNSUPPORTED_MECHANISM:
        raise AccessError(f"{broker} does not offer the sasl_mechanism {settings.sasl_mechanism}")
    elif code == _NO_SASL_HERE:
        raise AccessError(f"{broker} takes no SASL on this port; check security_protocol")
    elif _log_in(settings, line):
        return
    elif settings.uses_oauth:
        raise AccessError(
            f"{broker} refused the credentials in the token; check its issuer, audience and scope, "
            "and sasl_oauth_extensions"
        )
    else:
        raise AccessError(
            f"{broker} refused the credentials of {settings.sasl_username!r}; "
            "check sasl_username, sasl_password and sasl_mechanism"
        )


def _handshake(line: socket.socket, mechanism: str) -> int:
    """Every listener answers a SASL handshake, and its error code tells what kind of listener it is."""
    return int.from_bytes(_ask(line, _SASL_HANDSHAKE, 1, len(mechanism).to_bytes(2) + mechanism.encode())[:2])


def _log_in(settings: KafkaSettings, line: socket.socket) -> bool:
    exchange = get_sasl_mechanism(settings.sasl_mechanism)(**sasl_options(settings))
    while not exchange.is_done():
        token = exchange.auth_bytes()
        answer = _ask(line, _SASL_AUTHENTICATE, 0, len(token).to_bytes(4) + token)
        code, message_length = struct.unpack_from(">hh", answer)
        if code:
            return False
        try:
            exchange.receive(answer[4 + max(message_length, 0) + 4 :])
        except ValueError:  # With SCRAM the broker must prove that it knows the password too.
            return False
    return True


def _connect(server: tuple[str, int], context: ssl.SSLContext | None) -> socket.socket:
    line = socket.create_connection(server, _PROBE_SECONDS)
    return context.wrap_socket(line, server_hostname=server[0]) if context else line


def _ask(line: socket.socket, api: int, version: int, body: bytes) -> bytes:
    request = struct.pack(">hhih", api, version, _REQUEST_ID, 0) + body
    line.sendall(len(request).to_bytes(4) + request)
    with line.makefile("rb") as answers:
        size = answers.read(4)
        if size.startswith(_TLS_ALERT):
            raise _WantsTlsError("the broker takes only TLS")
        answer = answers.read(int.from_bytes(size)) if int.from_bytes(size) <= _LONGEST_ANSWER else b""
    if len(answer) < 8 or int.from_bytes(answer[:4]) != _REQUEST_ID:
        raise ConnectionError("the port is open, but gives no answer of Kafka's")
    return answer[4:]
