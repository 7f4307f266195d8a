"""How to reach the broker, and how the worker behaves there."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, SecretStr, field_validator, model_validator

from kilocast.stream.settings.client_options import ClientOptions
from kilocast.stream.settings.values import Duration, Section, as_list

_SERVER = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+)(?::(\d{1,5}))?")
_DEFAULT_PORT = 9092
_Upper = BeforeValidator(lambda text: text.strip().upper() if isinstance(text, str) else text)


class KafkaSettings(Section):
    bootstrap_servers: str = "127.0.0.1:9092"
    topic_prefix: str = "kilocast"

    security_protocol: Annotated[Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"], _Upper] = (
        "PLAINTEXT"
    )
    ssl_ca_file: Path | None = None
    ssl_cert_file: Path | None = None
    ssl_key_file: Path | None = None
    ssl_key_password: SecretStr | None = None
    sasl_mechanism: Annotated[Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"], _Upper] = (
        "PLAIN"
    )
    sasl_username: str | None = None
    sasl_password: SecretStr | None = None
    sasl_oauth_token_url: str | None = None
    sasl_oauth_client_id: str | None = None
    sasl_oauth_client_secret: SecretStr | None = None
    sasl_oauth_scope: str | None = None
    sasl_oauth_token_provider: str | None = None
    sasl_oauth_extensions: dict[str, str] = Field(default_factory=dict)
    client_options: ClientOptions = Field(default_factory=ClientOptions)

    create_topics: bool = True
    partitions: int = Field(default=6, ge=1, le=10_000)
    replication_factor: int | None = Field(default=None, ge=1, le=100)
    partitioner: Literal["murmur2", "crc32"] = "murmur2"
    compression: Literal["none", "gzip", "snappy", "lz4", "zstd"] = "lz4"
    # Also the longest that a transaction may stay open, since either holds up the next owner of a partition.
    session_timeout: Duration = Field(default=15, ge=1, le=900)

    def topic(self, name: str) -> str:
        """The full name of "readings", "forecasts", "alerts", "rejects" or "state"."""
        return f"{self.topic_prefix}.{name}"

    @property
    def servers(self) -> list[tuple[str, int]]:
        return [_host_and_port(server) for server in as_list(self.bootstrap_servers)]

    @property
    def uses_tls(self) -> bool:
        return self.security_protocol.endswith("SSL")

    @property
    def uses_sasl(self) -> bool:
        return self.security_protocol.startswith("SASL")

    @property
    def uses_oauth(self) -> bool:
        return self.uses_sasl and self.sasl_mechanism == "OAUTHBEARER"

    @field_validator("bootstrap_servers", mode="before")
    @classmethod
    def _check_servers(cls, given: Any) -> str:
        servers = [str(server) for server in as_list(given)]
        for server in servers or [""]:
            _host_and_port(server)
        return ",".join(servers)

    @field_validator("topic_prefix")
    @classmethod
    def _check_prefix(cls, prefix: str) -> str:
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", prefix):
            raise ValueError("Kafka allows up to 200 letters, digits, dots, dashes and underscores")
        return prefix

    @field_validator("sasl_oauth_token_url")
    @classmethod
    def _check_token_url(cls, url: str | None) -> str | None:
        if url is not None and not re.fullmatch(rf"https?://{_SERVER.pattern}([/?][!-~]*)?", url):
            raise ValueError("write it as https://HOST/PATH, with no name or password in it")
        return url

    @field_validator("sasl_oauth_extensions")
    @classmethod
    def _check_extensions(cls, extensions: dict[str, str]) -> dict[str, str]:
        for name, text in extensions.items():
            if name == "auth" or not (re.fullmatch("[A-Za-z]+", name) and re.fullmatch("[ -~]+", text)):
                raise ValueError('a name is letters other than "auth", and a value is ASCII')
        return extensions

    @model_validator(mode="after")
    def _check_oauth(self) -> Self:
        credentials = (self.sasl_oauth_token_url, self.sasl_oauth_client_id, self.sasl_oauth_client_secret)
        provider = self.sasl_oauth_token_provider
        if not self.uses_oauth and (provider or any(credentials)):
            raise ValueError(
                "the sasl_oauth settings need the sasl_mechanism OAUTHBEARER, "
                "and the security_protocol SASL_SSL or SASL_PLAINTEXT"
            )
        if self.uses_oauth and (any(credentials) if provider else not all(credentials)):
            raise ValueError(
                "OAUTHBEARER needs either sasl_oauth_token_url, sasl_oauth_client_id and "
                "sasl_oauth_client_secret, or else sasl_oauth_token_provider"
            )
        return self

    @model_validator(mode="after")
    def _check_security(self) -> Self:
        if self.uses_sasl and not self.uses_oauth and not (self.sasl_username and self.sasl_password):
            raise ValueError(f"{self.security_protocol} needs sasl_username and sasl_password")
        if not self.uses_sasl and (self.sasl_username or self.sasl_password):
            raise ValueError("SASL credentials need the security_protocol SASL_SSL or SASL_PLAINTEXT")
        if not self.uses_tls and (self.ssl_ca_file or self.ssl_cert_file):
            raise ValueError("certificates need the security_protocol SSL or SASL_SSL")
        if self.ssl_key_file and not self.ssl_cert_file:
            raise ValueError("ssl_key_file needs ssl_cert_file")
        return self


def _host_and_port(server: str) -> tuple[str, int]:
    match = _SERVER.fullmatch(server)
    port = int(match[2] or _DEFAULT_PORT) if match else 0
    if not match or not 0 < port < 2**16:
        # The text is left out, since a pasted URL may hold a password.
        raise ValueError('write each broker as HOST:PORT, as in "kafka-1:9092,kafka-2:9092"')
    return match[1].strip("[]"), port
