"""Where `export` writes."""

from pydantic import Field, SecretStr

from kilocast.stream.settings.values import Section


class ExportSettings(Section):
    # A secret, since a database's URL holds its password.
    export_to: SecretStr | None = None
    export_every_issue: bool = False
    export_metrics_port: int = Field(default=9466, ge=0, le=65_535)
