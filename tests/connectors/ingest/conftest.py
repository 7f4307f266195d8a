import subprocess

import pytest

from tests.connectors.export.support import postgres  # noqa: F401
from tests.connectors.ingest.registry import LocalRegistry
from tests.connectors.ingest.support import Mosquitto
from tests.support import require_program


@pytest.fixture
def registry():
    with LocalRegistry() as running:
        yield running


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    """A folder with self-signed ones, server.crt and client.crt, and their keys."""
    folder = tmp_path_factory.mktemp("certificates")
    for name in ("server", "client"):
        options = f"-subj /CN={name} -addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.crt"
        command = f"req -x509 -nodes -days 2 -newkey ec -pkeyopt ec_paramgen_curve:P-256 {options}"
        subprocess.run(
            [require_program("openssl"), *command.split()], cwd=folder, check=True, capture_output=True
        )
    return folder
