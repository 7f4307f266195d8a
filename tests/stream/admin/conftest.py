import pytest

from tests.stream.kafka.support import broker_settings


@pytest.fixture
def settings(broker, prefix, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return broker_settings(broker.address, prefix, model="seasonal-naive-day", horizon="3h", partitions=3)
