"""From a value on the grid to a forecast: screen, score, learn, forecast, issue."""

import numpy as np

from kilocast.models.core.calendar import DAY, KIND, WORKING_DAY
from kilocast.models.core.compiled import Floats
from kilocast.models.core.forecaster import LoadForecaster
from kilocast.models.core.state import Stateful
from kilocast.models.core.timeline import LOAD, Timeline
from kilocast.stream.messages import Status, utc_text
from kilocast.stream.meter.intake.flatline import Flatline
from kilocast.stream.meter.intake.sample import Sample
from kilocast.stream.meter.intake.spike_screen import Screen
from kilocast.stream.meter.known_ahead import KnownAhead
from kilocast.stream.meter.learner import History, Learner
from kilocast.stream.meter.output.issuer import Issue
from kilocast.stream.record_context import RecordContext
from kilocast.stream.records import RefusalError
from kilocast.stream.settings import MeterSettings

MAX_LATENESS = 7 * DAY
FALLBACK_MODEL = "seasonal-naive"
_WARM_UP_DAYS = 7
# A load is an outlier this many widths outside the widest interval, if it is also this many times the worst
# miss of late. Without the second test, every kettle in a home would be one.
_OUTLIER_WIDTHS, _OUTLIER_MISSES = 2.0, 1.5


class Pipeline(Stateful, tag="Pipeline"):
    def __init__(self, name: str, learner: Learner) -> None:
        self.name = name
        self.learner = learner
        self.screen = Screen()
        self._flatline = Flatline()
        # The index of the coming step, with its forecast and bounds.
        self._next: tuple[int, float, float, float] | None = None
        self._told: tuple[bytes, ...] = ()
        self._notes: list[str] = []

    @property
    def timeline(self) -> Timeline:
        return self.learner.timeline

    @property
    def status(self) -> Status:
        if self.learner.failure is not None:
            return "fallback"
        timeline = self.learner.timeline
        return "ok" if timeline.count >= _WARM_UP_DAYS * timeline.day else "warming_up"

    @property
    def model_name(self) -> str:
        return self.name if self.learner.failure is None else FALLBACK_MODEL

    def relearn(
        self,
        name: str,
        model: LoadForecaster,
        settings: MeterSettings,
        step: int,
        history: History,
        start: int,
        flag: str,
    ) -> None:
        """Put a new model in place, and teach it `history`. `start` is a time on its grid, after the history."""
        readings = list(history)
        went_negative = self.timeline.went_negative
        self.name = name
        self.learner = Learner(
            model, settings, step, readings[0][0] if readings else start, self.timeline.utc_offset
        )
        self.timeline.went_negative = went_negative
        self.learner.relearn(readings)
        self._next, self._told = None, ()
        self._notes.append(flag)

    def reshape(self, settings: MeterSettings) -> None:
        self.learner.reshape(settings)
        self._told = ()

    def advance(
        self,
        start: int,
        value: float | None,
        sample: Sample,
        ahead: tuple[KnownAhead, ...],
        context: RecordContext,
    ) -> Issue | None:
        """Take the interval that begins at `start`, which is later than any before."""
        timeline = self.learner.timeline
        index = timeline.index_of(start)
        if timeline.calendar.timezone is None and sample.utc_offset != timeline.utc_offset:
            timeline.set_local_time(timeline.calendar, sample.utc_offset)
        expected = self._next[1:] if self._next and self._next[0] == index else None
        gain_before = self.screen.gain
        flags, believed = self._screen(index, value, expected)
        self._tell(ahead, new_day=self.learner.record(index, believed, sample.drivers))
        rows = self.learner.learn()
        context.tally.outcomes["flagged" if believed is None else "accepted"] += 1
        for flag in flags:
            context.tally.flags[flag] += 1
        if rows is None:
            return None
        self.expect_next(rows)
        if self._flatline.stuck and value is not None:
            rows = np.full_like(rows, (value if timeline.went_negative else max(value, 0)) / self.screen.gain)
        forecast = None if expected is None else expected[0] * gain_before
        return Issue(
            rows,
            self.screen.gain,
            self.model_name,
            self.status,
            self.learner.model.members_in_use(),
            value,
            forecast,
            flags,
        )

    def expect_next(self, rows: Floats) -> None:
        """Note the forecast and bounds that the coming reading is judged by."""
        self._next = self.learner.timeline.index + 1, rows.item(0, 0), rows.item(1, 0), rows.item(-1, 0)

    def mend(self, start: int, value: float) -> str:
        """Take an interval that has passed into the history. Gives the outcome."""
        self.check_lateness(start)
        timeline, value = self.timeline, value / self.screen.gain
        index = timeline.index_of(start)
        column = timeline.column_of(index)
        if self._flatline.stuck and value * self.screen.gain == self._flatline.value:
            return "duplicate"
        if self.screen.is_wild(value):
            return "flagged"
        if timeline.seen[column] and timeline.table[LOAD, column] == np.float32(value):
            return "duplicate"
        timeline.mend(index, value)
        return "mended"

    def check_lateness(self, start: int) -> None:
        latest = self.timeline.time_of(self.timeline.index)
        if latest - start > MAX_LATENESS:
            raise RefusalError(
                "too_late", f"it is over 7 days older than the meter's latest reading, of {utc_text(latest)}"
            )

    def rescreen(self) -> None:
        """Forget what is usual, which a new step changes."""
        self.screen, self._flatline = self.screen.afresh(), Flatline()

    def _screen(
        self, index: int, value: float | None, expected: tuple[float, ...] | None
    ) -> tuple[list[str], float | None]:
        """The reading's flags, and its value in the model's unit if it is to be learnt."""
        timeline, screen = self.learner.timeline, self.screen
        flags, self._notes = self._notes, []
        if timeline.count and index > timeline.index + 1:
            flags.append("gap")
        if value is None:
            return [*flags, "no_interval"], None
        working_day = timeline.dates[KIND, timeline.now + 1] == WORKING_DAY
        if self._flatline.check(value, timeline.step, working_day):
            return [*flags, "stuck"], None
        worst_miss, scaled = screen.worst_miss, value / screen.gain
        verdict = screen.check(
            scaled, expected[0] if expected else None, timeline.time_of(index), timeline.step
        )
        if verdict is not None:
            flags.append(verdict)
        elif (
            expected is not None
            and abs(scaled - expected[0]) > _OUTLIER_MISSES * worst_miss
            and self.status != "warming_up"
        ):
            _, low, high = expected
            if max(scaled - high, low - scaled) > _OUTLIER_WIDTHS * (high - low):
                flags.append("outlier")
        return flags, None if verdict == "spike" else value / screen.gain

    def _tell(self, ahead: tuple[KnownAhead, ...], new_day: bool) -> None:
        """Copy what is known ahead to the timeline, if there is news or its window has moved."""
        digests = tuple([known.digest for known in ahead])
        if new_day or digests != self._told:
            self._told = digests
            for known in ahead:
                known.copy_to(self.timeline)
