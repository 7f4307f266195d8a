"""Tokens for SASL/OAUTHBEARER: from a token endpoint by client credentials (RFC 6749), or from the user's code."""

import pkgutil
import re
import ssl
import threading
import time
from base64 import b64encode
from functools import lru_cache
from http import HTTPStatus
from pathlib import Path
from typing import Any
from urllib.parse import quote_plus

import orjson
import urllib3
from kafka.errors import KafkaConnectionError
from kafka.net.sasl.oauth import AbstractTokenProvider
from pydantic import SecretStr

from kilocast.stream.errors import InputError, KilocastError
from kilocast.stream.kafka.errors import AccessError
from kilocast.stream.settings.kafka import KafkaSettings

_TIMEOUT_SECONDS = 10
_LONGEST_ANSWER = 2**20
_RENEW_AT = 0.8
# Assumed of a token whose endpoint does not say.
_LIFETIME_SECONDS = 60
_TOKEN = re.compile(r"[!-~]+")


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """What the clients call, on their own threads, for each connection and each renewal."""

    def __init__(self, settings: KafkaSettings) -> None:
        self._extensions = settings.sasl_oauth_extensions
        if settings.sasl_oauth_token_provider:
            self._source = _load_provider(settings.sasl_oauth_token_provider)
        else:
            self._source = _client_credentials(
                *(settings.sasl_oauth_token_url, settings.sasl_oauth_client_id),
                *(settings.sasl_oauth_client_secret, settings.sasl_oauth_scope, settings.ssl_ca_file),
            )

    def fetch(self) -> str:
        """Raises OSError if a token may yet come, and AccessError if none will."""
        try:
            token = getattr(self._source, "token", self._source)()
        except (OSError, KilocastError):
            raise
        except Exception as error:
            # Its text is left out, since it may hold a secret.
            raise ConnectionError(f"the sasl_oauth_token_provider raised {type(error).__name__}") from error
        if not isinstance(token, str) or not _TOKEN.fullmatch(token.strip()):
            raise AccessError("the token for OAUTHBEARER is not text in ASCII, without spaces")
        return token.strip()

    def token(self) -> str:
        try:
            return self.fetch()
        except (OSError, KilocastError) as error:
            # The client tries again, and the connection check says why if this lasts.
            raise KafkaConnectionError(str(error)) from error

    def extensions(self) -> dict[str, str]:
        return {**getattr(self._source, "extensions", dict)(), **self._extensions}


class _ClientCredentials:
    """Keeps a token for most of its life, and to its end while the endpoint is down."""

    def __init__(
        self, url: str, client_id: str, secret: SecretStr, scope: str | None, ca_file: Path | None
    ) -> None:
        self._url, self._client_id = url, client_id
        # Not the whole address, which may hold a secret.
        self._name = f"the token endpoint at {urllib3.util.parse_url(url).netloc}"
        login = f"{quote_plus(client_id)}:{quote_plus(secret.get_secret_value())}"
        self._headers = {"Authorization": f"Basic {b64encode(login.encode()).decode()}"}
        self._form = {"grant_type": "client_credentials"} | ({"scope": scope} if scope else {})
        self._trust = ssl.create_default_context()
        if ca_file:
            self._trust.load_verify_locations(ca_file)
        self._lock = threading.Lock()
        self._token, self._renew_at, self._expires_at = "", 0.0, 0.0

    def token(self) -> str:
        with self._lock:
            if (now := time.monotonic()) >= self._renew_at:
                try:
                    self._token, seconds = self._request()
                    self._renew_at, self._expires_at = now + _RENEW_AT * seconds, now + seconds
                except OSError:
                    if time.monotonic() >= self._expires_at:
                        raise
            return self._token

    def _request(self) -> tuple[str, float]:
        status, answer = self._post()
        if status >= HTTPStatus.INTERNAL_SERVER_ERROR or status == HTTPStatus.TOO_MANY_REQUESTS:
            raise ConnectionError(f"{self._name} answers with status {status}")
        if status != HTTPStatus.OK or "access_token" not in answer:
            code = str(answer.get("error"))
            cause = code if "error" in answer and re.fullmatch(r"[a-z_]{1,40}", code) else f"status {status}"
            raise AccessError(
                f"{self._name} gives no token to {self._client_id!r} ({cause}); check sasl_oauth_token_url, "
                "sasl_oauth_client_id, sasl_oauth_client_secret and sasl_oauth_scope"
            )
        seconds = str(answer.get("expires_in"))
        return answer["access_token"], float(seconds) if seconds.isdecimal() else _LIFETIME_SECONDS

    def _post(self) -> tuple[int, dict[str, Any]]:
        # With no retries there are no redirects either, which would carry the secret elsewhere.
        try:
            with urllib3.PoolManager(
                ssl_context=self._trust, timeout=_TIMEOUT_SECONDS, retries=False
            ) as http:
                response = http.request(
                    "POST",
                    self._url,
                    fields=self._form,
                    headers=self._headers,
                    encode_multipart=False,
                    preload_content=False,
                )
                answer = orjson.loads(response.read(_LONGEST_ANSWER))
        except orjson.JSONDecodeError:
            answer = {}
        except urllib3.exceptions.HTTPError as error:
            if error.args and isinstance(error.args[0], ssl.SSLCertVerificationError):
                raise AccessError(
                    f"the certificate of {self._name} is not trusted; check ssl_ca_file"
                ) from None
            raise ConnectionError(f"{self._name} does not answer") from None
        return response.status, answer if isinstance(answer, dict) else {}


# All clients of a process share one token.
_client_credentials = lru_cache(_ClientCredentials)


@lru_cache
def _load_provider(name: str) -> Any:
    try:
        found = pkgutil.resolve_name(name)
        provider = found() if isinstance(found, type) else found
    except Exception as error:
        problem = error if isinstance(error, ImportError | AttributeError) else type(error).__name__
        raise InputError(
            f"cannot load the sasl_oauth_token_provider {name} ({problem}); check PYTHONPATH"
        ) from None
    if not callable(getattr(provider, "token", provider)):
        raise InputError(f"the sasl_oauth_token_provider {name} must be a function, or have a method `token`")
    return provider
