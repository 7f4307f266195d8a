"""The options of kafka-python that a user may set, and why the others are refused."""

from difflib import get_close_matches
from typing import Annotated, Any, Literal

from pydantic import Field, SecretStr, field_validator, model_validator

from kilocast.stream.settings.values import Section

_Amount = Annotated[int | None, Field(ge=0, lt=2**31)]
_Positive = Annotated[int | None, Field(gt=0, lt=2**31)]

_GUARANTEE = (
    *("acks", "retries", "enable_idempotence", "max_in_flight_requests_per_connection", "transactional_id"),
    *("isolation_level", "enable_auto_commit", "auto_offset_reset", "check_crcs", "allow_auto_create_topics"),
    *("group_instance_id", "partition_assignment_strategy"),
    *("key_serializer", "value_serializer", "key_deserializer", "value_deserializer"),
)
_SETTINGS = {
    "group_id": "topic_prefix",
    "session_timeout_ms": "session_timeout",
    "transaction_timeout_ms": "session_timeout",
    "compression_type": "compression",
    "ssl_cafile": "ssl_ca_file",
    "ssl_certfile": "ssl_cert_file",
    "ssl_keyfile": "ssl_key_file",
    "ssl_password": "ssl_key_password",
    "sasl_plain_username": "sasl_username",
    "sasl_plain_password": "sasl_password",
} | {
    name: name
    for name in (
        "bootstrap_servers",
        "partitioner",
        "security_protocol",
        "sasl_mechanism",
        "sasl_oauth_token_provider",
    )
}


class ClientOptions(Section):
    """Each goes to the kinds of client that know it. Java's spelling, with dots, is understood."""

    client_id: str | None = Field(default=None, min_length=1, max_length=200)
    client_rack: str | None = Field(default=None, max_length=200)
    client_dns_lookup: Literal["use_all_dns_ips", "resolve_canonical_bootstrap_servers_only"] | None = None
    api_version: str | None = Field(default=None, pattern=r"^\d{1,2}(\.\d{1,2}){1,2}$")
    # It may hold a password.
    proxy_url: SecretStr | None = None
    ssl_ciphers: str | None = None

    bootstrap_timeout_ms: _Positive = None
    request_timeout_ms: _Positive = None
    connections_max_idle_ms: _Positive = None
    metadata_max_age_ms: _Positive = None
    retry_backoff_ms: _Amount = None
    reconnect_backoff_ms: _Amount = None
    reconnect_backoff_max_ms: _Amount = None
    send_buffer_bytes: _Positive = None
    receive_buffer_bytes: _Positive = None
    receive_message_max_bytes: _Positive = None

    batch_size: _Amount = None
    linger_ms: _Amount = None
    max_block_ms: _Positive = None
    max_request_size: _Positive = None
    delivery_timeout_ms: _Positive = None

    fetch_min_bytes: _Amount = None
    fetch_max_bytes: _Positive = None
    fetch_max_wait_ms: _Amount = None
    max_partition_fetch_bytes: _Positive = None
    max_poll_records: _Positive = None
    max_poll_interval_ms: _Positive = None
    heartbeat_interval_ms: _Positive = None
    enable_incremental_fetch_sessions: bool | None = None

    @property
    def given(self) -> dict[str, Any]:
        given = self.model_dump(exclude_none=True)
        return given | ({"proxy_url": self.proxy_url.get_secret_value()} if self.proxy_url else {})

    @model_validator(mode="before")
    @classmethod
    def _check_names(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        options = _flattened(table)
        for name in options:
            if name in _GUARANTEE:
                raise ValueError(f"{name} cannot be changed, since the guarantee rests on it")
            if name in _SETTINGS:
                raise ValueError(f"in place of {name}, use the setting {_SETTINGS[name]} at the top level")
            if name not in cls.model_fields:
                near = get_close_matches(name, cls.model_fields, n=1)
                hint = f"; did you mean {near[0]}?" if near else ""
                raise ValueError(f"{name[:60]!r} is not among the options that can be set{hint}")
        return options

    @field_validator("proxy_url")
    @classmethod
    def _check_proxy(cls, url: SecretStr | None) -> SecretStr | None:
        if url and not url.get_secret_value().startswith(("http://", "socks5://", "socks5h://")):
            raise ValueError("it must begin with http://, socks5:// or socks5h://")
        return url


def _flattened(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML makes nested tables of a key with dots and no quotes."""
    options: dict[str, Any] = {}
    for key, value in table.items():
        name = prefix + str(key).replace(".", "_")
        options |= _flattened(value, f"{name}_") if isinstance(value, dict) else {name: value}
    return options
