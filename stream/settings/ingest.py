"""Where `ingest` reads, how it gets in, and what it is told of the messages."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, SecretStr, model_validator

from kilocast.stream.settings.values import Section, as_list


class IngestSettings(Section):
    # A Kafka topic, or the filter for an `mqtt_url` that has none.
    ingest_topic: str | None = None
    ingest_metrics_port: int = Field(default=9465, ge=0, le=65_535)

    # The URLs are secrets, since they may hold a password.
    mqtt_url: SecretStr | None = None
    mqtt_client_id: str | None = Field(default=None, min_length=1, max_length=200)
    mqtt_username: str | None = None
    mqtt_password: SecretStr | None = None
    mqtt_ca_file: Path | None = None
    mqtt_cert_file: Path | None = None
    mqtt_key_file: Path | None = None

    schema_registry: SecretStr | None = None
    schema_registry_username: str | None = None
    schema_registry_password: SecretStr | None = None
    schema_registry_ca_file: Path | None = None
    schema_registry_cert_file: Path | None = None
    schema_registry_key_file: Path | None = None

    meter_field: str | None = None
    meter_key: bool = False
    meter_level: Annotated[tuple[Annotated[int, Field(ge=1)], ...], BeforeValidator(as_list)] = ()
    time_field: str | None = None
    arrival_time: bool = False
    value_field: str | None = None
    ingest_timezone: str | None = None
    ingest_dates: Literal["dmy", "mdy", "ymd"] | None = None
    ingest_decimal: Literal["point", "comma"] | None = None

    @model_validator(mode="after")
    def _check_choices(self) -> Self:
        if bool(self.meter_field) + self.meter_key + bool(self.meter_level) > 1:
            raise ValueError("give only one of meter_field, meter_key and meter_level")
        if self.time_field and self.arrival_time:
            raise ValueError("give either time_field or arrival_time")
        for service in ("mqtt", "schema_registry"):
            if getattr(self, f"{service}_key_file") and not getattr(self, f"{service}_cert_file"):
                raise ValueError(f"{service}_key_file needs {service}_cert_file")
        return self
