"""What leaves a meter after each step: its forecast if one is due, and its alerts."""

from typing import NamedTuple

import numpy as np

from kilocast.models.core.compiled import Floats
from kilocast.models.core.state import Stateful
from kilocast.models.core.timeline import Timeline
from kilocast.stream.alerts.faults import FaultWatch
from kilocast.stream.alerts.limits import LimitWatch
from kilocast.stream.alerts.risk import limit_ahead
from kilocast.stream.messages import Alert, Status
from kilocast.stream.meter.model_factory import HIGH, LOW, tracked_levels
from kilocast.stream.meter.output.encoding import encode_forecast, recent_errors, short_shares
from kilocast.stream.meter.output.schedule import fewest_steps_between, is_due
from kilocast.stream.meter.output.scoreboard import Scoreboard
from kilocast.stream.record_context import RecordContext, Step
from kilocast.stream.records import Output
from kilocast.stream.settings import MeterSettings


class Issue(NamedTuple):
    """A forecast and the step that it follows."""

    rows: Floats  # The forecast, then a row per tracked level, in the model's unit.
    gain: float  # Turns the model's unit into the meter's.
    model: str
    status: Status
    members: dict[str, float]
    value: float | None
    expected: float | None
    flags: list[str]


class Issuer(Stateful, tag="Outlet"):
    transient = ("_shares",)

    def __init__(self, meter_id: str) -> None:
        self.meter_id = meter_id
        self.scoreboard: Scoreboard | None = None
        self._faults = FaultWatch()
        self._limits: LimitWatch | None = None
        self._previous = 0
        self.restored()

    def restored(self) -> None:
        # The members' shares, as last given and as published. Those of `auto` change once a day.
        self._shares: tuple[dict[str, float], dict[str, float] | None] | None = None

    def fit(self, timeline: Timeline, settings: MeterSettings) -> None:
        """Size the scoreboard for the present step and settings. Errors so far are kept."""
        # Beside a light model, the scoreboard would be the largest part of a meter.
        small = settings.model == "light"
        shape = timeline.step, timeline.horizon, fewest_steps_between(settings, timeline.step), small
        old = self.scoreboard
        if old is None or old.shape != shape:
            self.scoreboard, self._previous = Scoreboard(*shape), timeline.index
            if old is not None:
                self.scoreboard.total, self.scoreboard.recent = old.total, old.recent

    def issue(
        self, issue: Issue, timeline: Timeline, settings: MeterSettings, context: RecordContext
    ) -> None:
        assert self.scoreboard is not None
        levels, now = tracked_levels(settings.quantiles), timeline.time_of(timeline.index + 1)
        low, high = 1 + levels.index(LOW), 1 + levels.index(HIGH)
        rows = issue.rows if issue.gain == 1 else issue.rows * np.float32(issue.gain)
        limit = limit_ahead(settings, timeline) if settings.limit else None
        if due := is_due(settings, timeline, self._previous):
            self.scoreboard.keep(issue.rows, low, high, timeline.index)
            if not context.muted:
                self._publish(issue, rows, limit, timeline, settings, context)
        if context.observer is not None:
            published = rows[[0, low, high]] if due else None
            context.observer(
                Step(self.meter_id, timeline, issue.gain, issue.value, issue.flags, issue.status, published)
            )
        self._previous = timeline.index
        alerts = self._faults.check(self.meter_id, now, issue.value, settings.unit, issue.flags)
        if limit is not None and issue.status != "warming_up":
            self._limits = self._limits or LimitWatch()
            alerts += self._limits.check(self.meter_id, rows[[0, low, high]], limit, timeline, settings)
        elif self._limits is not None:
            alerts += self._limits.clear(self.meter_id, now)
        if alerts:
            self._send(alerts, context)

    def close(self, now: int, context: RecordContext) -> None:
        """Clear the alerts that are open, because the meter is going."""
        self._send(
            self._faults.clear(self.meter_id, now)
            + (self._limits.clear(self.meter_id, now) if self._limits else []),
            context,
        )

    def _publish(
        self,
        issue: Issue,
        rows: Floats,
        limit: Floats | None,
        timeline: Timeline,
        settings: MeterSettings,
        context: RecordContext,
    ) -> None:
        assert self.scoreboard is not None
        expected = None if issue.expected is None else np.float32(issue.expected)
        last = {"value": issue.value, "forecast": expected, "flags": issue.flags}
        value = encode_forecast(
            {"meter_id": self.meter_id, "model": issue.model, "status": issue.status, "last": last},
            rows,
            timeline,
            settings,
            unit=settings.unit,
            limit=limit,
            members=self._short(issue.members) if issue.members else None,
            errors=recent_errors(self.scoreboard.recent),
        )
        context.outputs.append(Output("forecasts", self.meter_id.encode(), value))
        context.tally.forecasts[issue.status] += 1

    def _short(self, members: dict[str, float]) -> dict[str, float] | None:
        if self._shares is None or self._shares[0] != members:
            self._shares = dict(members), short_shares(members)
        return self._shares[1]

    def _send(self, alerts: list[Alert], context: RecordContext) -> None:
        for alert in alerts:
            context.tally.alerts[alert.kind, alert.state] += 1
            context.outputs.append(
                Output("alerts", self.meter_id.encode(), alert.model_dump_json(exclude_none=True).encode())
            )
