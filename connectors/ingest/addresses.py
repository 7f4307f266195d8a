"""The address of an MQTT broker or a schema registry, with what it takes to get in."""

import ssl
from dataclasses import dataclass, field
from typing import Literal
from urllib.parse import unquote, urlsplit

from kilocast.stream.errors import InputError
from kilocast.stream.settings.ingest import IngestSettings

Service = Literal["mqtt", "schema_registry"]

# The setting that holds the URL, an example of one, and the ports of the schemes. One that ends in s is TLS.
_FORMS = {
    "mqtt": ("mqtt_url", "mqtt://HOST:1883/site/+/power", {"mqtt": 1883, "mqtts": 8883}),
    "schema_registry": ("schema_registry", "http://HOST:8081", {"http": 80, "https": 443}),
}


@dataclass(frozen=True)
class Address:
    """As text, it is the URL without the user and the password."""

    scheme: str
    host: str
    port: int
    path: str
    username: str | None
    password: str | None = field(repr=False)
    tls: ssl.SSLContext | None

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}/{self.path}"


def address_of(settings: IngestSettings, service: Service) -> Address:
    name, example, ports = _FORMS[service]
    # In an MQTT filter, # and ? are plain characters.
    url = getattr(settings, name).get_secret_value().strip().replace("#", "%23").replace("?", "%3F")
    try:
        parts = urlsplit(url)
        port = parts.port or ports[parts.scheme]
        # A slash in a password would move the rest of it into the path, which is printed.
        is_sound = parts.scheme in ports and "@" not in parts.path and (parts.hostname or "").encode("idna")
    except (ValueError, KeyError):
        is_sound = False
    if not is_sound:
        raise InputError(
            f"{name} must be a URL such as {example}, which begins with {' or '.join(ports)}; "
            "write a / in a password as %2F, and an @ in the path as %40"
        )
    secret = getattr(settings, f"{service}_password")
    return Address(
        *(parts.scheme, parts.hostname or "", port, unquote(parts.path[1:])),
        username=unquote(parts.username or "") or getattr(settings, f"{service}_username"),
        password=unquote(parts.password or "") or (secret and secret.get_secret_value()),
        tls=_tls_context(settings, service, parts.scheme),
    )


def _tls_context(settings: IngestSettings, service: Service, scheme: str) -> ssl.SSLContext | None:
    ca, cert, key = (getattr(settings, f"{service}_{part}_file") for part in ("ca", "cert", "key"))
    if not scheme.endswith("s"):
        if ca or cert:
            raise InputError(f"{service}_ca_file and {service}_cert_file need a URL with {scheme}s://")
        return None
    try:
        context = ssl.create_default_context(cafile=ca)
    except OSError as error:
        raise InputError(f"cannot load the {service}_ca_file {ca}: {error.strerror}") from None
    try:
        if cert:
            # With no password at all, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(cert, key, "")
    except OSError as error:
        raise InputError(
            f"cannot load the {service}_cert_file {cert} with its key ({error.strerror}); "
            "both must be PEM files, and the key must have no password"
        ) from None
    return context
