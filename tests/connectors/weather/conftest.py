import time

import pytest

from tests.connectors.weather.stand_in import OpenMeteoStandIn


class Clock:
    """The real time, until a test sets `now`."""

    now = None

    def __call__(self):
        return time.time() if self.now is None else self.now


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def service(clock, tmp_path, monkeypatch):
    """The stand-in, which commands find through the environment, with an empty cache."""
    with OpenMeteoStandIn(clock=clock) as stand_in:
        for name, value in (stand_in.variables | {"XDG_CACHE_HOME": str(tmp_path / "cache")}).items():
            monkeypatch.setenv(name, value)
        yield stand_in
