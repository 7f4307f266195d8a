"""Fixtures that tests of every part share."""

import uuid

import pytest

from tests.stream.kafka.support import launch_broker


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """A real Kafka broker at `broker.address`. Tests share it, so each takes a `prefix` of its own."""
    local = launch_broker(tmp_path_factory.mktemp("broker"))
    try:
        local.start()
        yield local
    finally:
        local.kill()


@pytest.fixture
def prefix():
    """A topic prefix that no other test has."""
    return f"test-{uuid.uuid4().hex[:8]}"
