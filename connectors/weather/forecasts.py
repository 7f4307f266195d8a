"""Keeps the forecast of each wanted cell fresh, within the service's limits and through its failures."""

import logging
import math
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

from kilocast.connectors.weather.hourly import Cell, Hourly
from kilocast.connectors.weather.open_meteo import FORECAST, OpenMeteo, calls_for
from kilocast.connectors.weather.transport import FetchError
from kilocast.models.core.calendar import DAY, HOUR
from kilocast.stream.kafka.reconnect import Backoff
from kilocast.stream.settings import Settings

_log = logging.getLogger(__name__)

# For meters that send their readings a day or two late.
_PAST_DAYS = 2
# Beyond the horizon, so that an outage of this many days leaves no forecast without weather.
_SPARE_DAYS = 3
_CELLS_PER_REQUEST = 50
# The rest is left for retries and new meters.
_PLANNED_SHARE = 0.9
_LONGEST_PAUSE_SECONDS = 600


def days_to_supply(now: float, horizon: int) -> range:
    today = int(now // DAY)
    return range(today - _PAST_DAYS, today + 1 + math.ceil(horizon / DAY) + _SPARE_DAYS)


@dataclass
class _Entry:
    # When it was last fetched, or else first wanted.
    dated: float
    due_at: float = 0.0
    weather: Hourly | None = None


class CellForecasts:
    def __init__(self, settings: Settings, service: OpenMeteo) -> None:
        self.service = service
        self.requests = Counter({"ok": 0, "failed": 0})
        # Seconds from one fetch of a cell to the next.
        self.period: float = settings.weather_every
        self._wished_period = settings.weather_every
        self._horizon = max(variant.horizon for variant in settings.variants())
        self._entries: dict[Cell, _Entry] = {}
        self._backoff, self._paused_until = Backoff(1, _LONGEST_PAUSE_SECONDS), 0.0
        self._is_failing = False

    def __len__(self) -> int:
        return len(self._entries)

    def __getitem__(self, cell: Cell) -> Hourly | None:
        return self._entries[cell].weather

    @property
    def age(self) -> float:
        """Seconds since the cell that has waited longest was fetched."""
        now = self.service.clock()
        return now - min((entry.dated for entry in list(self._entries.values())), default=now)

    def want(self, cells: Collection[Cell]) -> None:
        """These cells from now on, and no others."""
        if self._entries.keys() != cells:
            self._entries = {cell: self._entries.get(cell) or _Entry(self.service.clock()) for cell in cells}
            self._fit_period()

    def refresh(self) -> list[Cell]:
        """Make one request, if one is due and allowed. Gives the cells that it brought weather for."""
        now, budget = self.service.clock(), self.service.budget
        if now < self._paused_until:
            return []
        due = sorted((entry.due_at, cell) for cell, entry in self._entries.items() if entry.due_at <= now)
        cells = [cell for _, cell in due[: min(_CELLS_PER_REQUEST, budget.most_at_once)]]
        days = days_to_supply(now, self._horizon)
        if not cells or (wait := budget.wait_for(calls_for(len(cells), days), now)):
            self._paused_until = now + wait if cells else 0.0
            return []
        for cell in cells:
            # To the back of the queue, so that a request that always fails does not starve the others.
            self._entries[cell].due_at = now
        try:
            return self._take(dict(zip(cells, self.service.fetch(FORECAST, cells, days), strict=True)), now)
        except FetchError as error:
            self._note_failure(error)
            return []

    def _take(self, fetched: dict[Cell, Hourly], now: float) -> list[Cell]:
        hour = int(now // HOUR) * HOUR
        usable = [cell for cell, news in fetched.items() if not news.between(hour, hour + DAY).is_empty]
        if not usable:
            raise FetchError("the reply has only nulls for the coming day")
        for cell, news in fetched.items():
            entry = self._entries[cell]
            entry.due_at = now + self.period
            if cell in usable:
                entry.dated, entry.weather = now, news.filled_from(entry.weather or news)
        if self._is_failing:
            _log.info("the weather service answers again")
        self.requests["ok"] += 1
        self._is_failing = False
        self._backoff.reset()
        return usable

    def _note_failure(self, error: FetchError) -> None:
        pause = max(self._backoff.next_pause(), error.retry_after)
        self.requests["failed"] += 1
        self._is_failing, self._paused_until = True, self.service.clock() + pause
        _log.warning(
            "no weather (%s); meters go on with what they have, and the next try is in %d s", error, pause
        )

    def _fit_period(self) -> None:
        allowed, before = self.service.budget.calls_per_day, self.period
        rounds = _PLANNED_SHARE * allowed / max(len(self._entries), 1)
        self.period = max(self._wished_period, DAY / (math.floor(rounds) or rounds))
        if self.period > before and (before == self._wished_period or self.period // HOUR > before // HOUR):
            _log.warning(
                "the meters lie in %d cells, which need %d calls a day, and the limit is %d; so each is fetched "
                "only every %.1f hours. With a key or a server of your own, raise weather_calls_per_day",
                *(len(self._entries), len(self._entries) * DAY / self._wished_period / _PLANNED_SHARE),
                *(allowed, self.period / HOUR),
            )
