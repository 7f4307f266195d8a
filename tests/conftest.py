"""Fixtures that tests of every part share."""

import uuid

import pytest

from tests.connectors.weather.stand_in import OpenMeteoStandIn
from tests.stream.kafka.support import launch_broker

SLOW = ("tests/project/test_package.py", "tests/stream/kafka/", "tests/stream/admin/", "tests/dashboard/")


def pytest_collection_modifyitems(items):
    """Slow files go first, so that all processes end at about the same time."""
    items.sort(key=lambda item: not item.nodeid.startswith(SLOW))


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """A real Kafka broker at `broker.address`. Tests share it, so each takes a `prefix` of its own."""
    local = launch_broker(tmp_path_factory.mktemp("broker"))
    try:
        local.start()
        yield local
    finally:
        local.kill()


@pytest.fixture(scope="session", autouse=True)
def no_real_weather():
    """Whatever asks for weather, such as an example in the README, gets it from a stand-in."""
    with OpenMeteoStandIn() as service, pytest.MonkeyPatch.context() as patch:
        for name, value in service.variables.items():
            patch.setenv(name, value)
        yield


@pytest.fixture
def prefix():
    """A topic prefix that no other test has."""
    return f"test-{uuid.uuid4().hex[:8]}"
