"""Warns when a forecast passes the meter's power limit. There is one alert for each local day at risk."""

import math
from datetime import UTC, datetime, timedelta
from typing import Literal

import numpy as np

from kilocast.models.core.calendar import DAY_OF_YEAR, HOUR
from kilocast.models.core.compiled import Floats
from kilocast.models.core.migrations import Added
from kilocast.models.core.state import Stateful
from kilocast.models.core.timeline import Timeline
from kilocast.stream.alerts.risk import chances_over, limit_ahead, power_unit, quantile, watts_per_value
from kilocast.stream.alerts.shedding import cheapest_cover
from kilocast.stream.messages import Alert, LimitRisk
from kilocast.stream.settings import MeterSettings
from kilocast.stream.settings.values import WATTS

# Against flapping, an alert is raised at the meter's probability and held down to this share of it. It is
# cleared once the risk has been gone for _CALM, and updated at most that often, for a change that matters.
_HOLD = 0.5
_CALM = HOUR
_MATTERS_IN_TIME, _MATTERS_IN_EXCESS, _MATTERS_IN_CHANCE = HOUR, 0.05, 0.25


class OpenWarning(Stateful, tag="OpenWarning"):
    """What the last alert of a day said."""

    migrations = (Added("peak_at", lambda warning: warning.end),)

    def __init__(self, alert_id: str, risk: LimitRisk, now: int) -> None:
        self.alert_id = alert_id
        self.start, self.end = risk.start.timestamp(), risk.end.timestamp()
        self.peak_at = risk.peak_at.timestamp()
        self.excess, self.probability = risk.excess, risk.probability
        self.sent_at = self.at_risk_at = now

    def differs_from(self, risk: LimitRisk, now: int) -> bool:
        changes = (
            (max(self.start, now) - risk.start.timestamp()) / _MATTERS_IN_TIME,
            (risk.end.timestamp() - self.end) / _MATTERS_IN_TIME,
            (risk.excess - self.excess) / _MATTERS_IN_EXCESS / (risk.limit or 1),
            (risk.probability - self.probability) / _MATTERS_IN_CHANCE,
        )
        # Once the span is under way it dwindles by itself, so only a change for the worse is news.
        return max(changes if now > self.start else map(abs, changes)) > 1


class LimitWatch(Stateful, tag="LimitWatch"):
    def __init__(self) -> None:
        self._open: dict[int, OpenWarning] = {}  # by day of the year

    def allow_updates(self) -> None:
        """Late readings have changed the forecast that the last alerts rest on."""
        for warning in self._open.values():
            warning.sent_at -= _CALM

    def check(
        self, meter_id: str, rows: Floats, timeline: Timeline, settings: MeterSettings, late: float
    ) -> list[Alert]:
        """`rows` holds the forecast, then its 10% and 90% bounds. Its first `late` seconds have passed already."""
        limit = limit_ahead(settings, timeline)
        now, chances = timeline.time_of(timeline.index + 1), chances_over(rows, limit)
        passed = math.ceil(late / timeline.step) if late >= timeline.step else 0
        held, present = chances >= _HOLD * settings.limit_probability, now + passed * timeline.step
        held[:passed] = False
        days = timeline.dates[DAY_OF_YEAR, timeline.now + 1 : timeline.now + 1 + len(limit)]
        alerts = []
        for day in dict.fromkeys(days[held].tolist()):
            warning = self._open.get(day)
            if warning is not None:
                warning.at_risk_at = now
                if now - warning.sent_at < _CALM:
                    continue
            leads = np.flatnonzero(held & (days == day))
            if warning is not None or chances[leads].max() >= settings.limit_probability:
                risk = _risk(
                    rows[:, leads],
                    limit[leads],
                    chances[leads],
                    now + leads * timeline.step,
                    timeline,
                    settings,
                )
                if warning is None or warning.peak_at < present or warning.differs_from(risk, present):
                    alerts.append(self._warn(meter_id, day, risk, now, timeline))
        at_risk = set(days[held].tolist())
        calm = [
            day
            for day, warning in self._open.items()
            if day not in at_risk and (now - warning.at_risk_at >= _CALM or warning.peak_at < present)
        ]
        return alerts + [self._close(meter_id, day, now) for day in calm]

    def clear(self, meter_id: str, now: int) -> list[Alert]:
        return [self._close(meter_id, day, now) for day in list(self._open)]

    def _warn(self, meter_id: str, day: int, risk: LimitRisk, now: int, timeline: Timeline) -> Alert:
        start, end = (_local(stamp, timeline) for stamp in (risk.start, risk.end))
        state: Literal["raised", "updated"] = "updated" if day in self._open else "raised"
        self._open[day] = OpenWarning(f"limit-{start.date()}", risk, now)
        text = (
            f"{risk.probability:.0%} likely to pass {risk.limit:,.6g} {risk.unit} on {start:%a %d %b} between "
            f"{start:%H:%M} and {end:%H:%M}, by up to {risk.excess:,.6g} {risk.unit}."
        )
        if risk.shed:
            text += f" Shed {', '.join(risk.shed)}" + ("." if risk.covered else ", which is not enough.")
        return _alert(meter_id, self._open[day].alert_id, state, now, text, risk)

    def _close(self, meter_id: str, day: int, now: int) -> Alert:
        return _alert(
            meter_id, self._open.pop(day).alert_id, "cleared", now, "The risk to the limit is over."
        )


def _risk(
    rows: Floats,
    limit: Floats,
    chances: Floats,
    times: np.ndarray,
    timeline: Timeline,
    settings: MeterSettings,
) -> LimitRisk:
    """From the steps of one day that are at risk."""
    assert settings.unit is not None
    unit, watts = power_unit(settings.unit), watts_per_value(settings.unit, timeline.step)
    excess = quantile(rows, 1 - _HOLD * settings.limit_probability) - limit
    peak = int(np.argmax(excess))
    over = max(float(excess[peak]), 0.0) * watts
    shed, covered = cheapest_cover(settings.sheddable, over)
    start, end, peak_at = (
        datetime.fromtimestamp(int(time), UTC) for time in (times[0], times[-1] + timeline.step, times[peak])
    )
    return LimitRisk(
        start=start,
        end=end,
        peak_at=peak_at,
        probability=round(min(float(chances.max()), 0.99), 2),
        unit=unit,
        limit=float(f"{limit[peak] * watts / WATTS[unit]:.6g}"),
        excess=float(f"{over / WATTS[unit]:.3g}"),
        shed=shed,
        covered=covered,
    )


def _local(stamp: datetime, timeline: Timeline) -> datetime:
    return stamp + timedelta(seconds=timeline.calendar.offset_at(int(stamp.timestamp()), timeline.utc_offset))


def _alert(
    meter_id: str,
    alert_id: str,
    state: Literal["raised", "updated", "cleared"],
    now: int,
    text: str,
    risk: LimitRisk | None = None,
) -> Alert:
    issued_at = datetime.fromtimestamp(now, UTC)
    return Alert(
        meter_id=meter_id,
        alert_id=alert_id,
        kind="limit",
        state=state,
        issued_at=issued_at,
        message=text,
        risk=risk,
    )
