"""One meter: places each reading in time, and sends it down the pipeline."""

from kilocast.models.core.calendar import DAY
from kilocast.models.core.compiled import Floats
from kilocast.models.core.forecaster import LoadForecaster
from kilocast.models.core.migrations import Renamed
from kilocast.models.core.state import Stateful
from kilocast.stream.messages import Reading, Status, utc_text
from kilocast.stream.meter.intake.clock import Clock
from kilocast.stream.meter.intake.grid import TOLERANCE, nearest
from kilocast.stream.meter.intake.held_reading import HeldReading
from kilocast.stream.meter.intake.register import Register
from kilocast.stream.meter.intake.sample import Sample, sample_of
from kilocast.stream.meter.known_ahead import NOTHING_AHEAD, KnownAhead
from kilocast.stream.meter.learner import History, Learner
from kilocast.stream.meter.model_factory import build_calendar, build_model
from kilocast.stream.meter.output.issuer import Issue, Issuer
from kilocast.stream.meter.pipeline import Pipeline
from kilocast.stream.meter.reconfiguration import cost_of_change
from kilocast.stream.meter.resampling import resampled, step_factor
from kilocast.stream.record_context import RecordContext
from kilocast.stream.records import RefusalError
from kilocast.stream.settings import MeterSettings
from kilocast.stream.settings.values import format_duration


class Meter(Stateful, tag="Meter"):
    transient = ("settings",)
    migrations = (Renamed("outlet", to="issuer"),)

    clock: Clock
    pipeline: Pipeline | None  # None until the step is known.
    held: HeldReading | None
    _register: Register | None

    def __init__(self, meter_id: str, settings: MeterSettings, regional: KnownAhead = NOTHING_AHEAD) -> None:
        self.meter_id = meter_id
        self.settings, self._settings_text = settings, settings.text
        self.regional, self.own = regional, NOTHING_AHEAD
        self.issuer = Issuer(meter_id)
        self._forget()

    def restored(self) -> None:
        self.settings = MeterSettings.from_text(self._settings_text)
        # Each snapshot brings its own copies of what meters share.
        self._settings_text = self.settings.text
        self.regional, self.own = (
            known if known.series else NOTHING_AHEAD for known in (self.regional, self.own)
        )
        if self.pipeline is not None:
            self.pipeline.timeline.calendar = build_calendar(self.settings)

    # What metrics and reports read.

    @property
    def status(self) -> Status:
        return self.pipeline.status if self.pipeline else "warming_up"

    @property
    def model_name(self) -> str:
        return self.pipeline.model_name if self.pipeline else self.settings.model

    @property
    def recent_sums(self) -> Floats | None:
        return self.issuer.scoreboard.recent if self.issuer.scoreboard else None

    @property
    def total_sums(self) -> Floats | None:
        return self.issuer.scoreboard.total if self.issuer.scoreboard else None

    @property
    def switches(self) -> int:
        return int(getattr(self.pipeline.learner.model.model, "switches", 0)) if self.pipeline else 0

    @property
    def day(self) -> int | None:
        """The start of the UTC day of the latest reading."""
        return None if self.clock.latest is None else self.clock.latest // DAY * DAY

    def members_in_use(self) -> dict[str, float]:
        return self.pipeline.learner.model.members_in_use() if self.pipeline else {}

    def describe(self) -> list[str]:
        return self.pipeline.learner.model.describe(self.pipeline.timeline) if self.pipeline else []

    # What the engine calls.

    def take(self, reading: Reading, context: RecordContext) -> None:
        sample = sample_of(reading, self.settings.timezone, self.clock.latest, context.record.time)
        if self.held is not None:
            if abs(sample.time - self.held.sample.time) <= TOLERANCE:
                context.tally.outcomes["duplicate"] += 1
                return
            self._settle(self.held, sample, context)
        if self.clock.doubts(sample.time, context.record.time):
            self.held = HeldReading(sample, context.record)
        else:
            self._place(sample, context)

    def expect(self, news: KnownAhead) -> None:
        self.own = self.own.revised(news, self.day, self.pipeline.timeline.wanted if self.pipeline else None)

    def reset(self, context: RecordContext) -> None:
        self.close(context)
        self.issuer = Issuer(self.meter_id)
        self._forget()

    def close(self, context: RecordContext) -> None:
        """Leave nothing open: no alert, and no reading that waits for the next."""
        if self.held is not None:
            self.held.refuse("no later reading bore it out", context)
        if self.pipeline is not None:
            self.issuer.close(self.pipeline.timeline.time_of(self.pipeline.timeline.index + 1), context)

    def reconfigure(self, settings: MeterSettings, context: RecordContext) -> None:
        old, self.settings, self._settings_text = self.settings, settings, settings.text
        cost = cost_of_change(old, settings)
        changed = cost.relearn
        if cost.afresh:
            context.say(
                self.meter_id, "its setting cumulative changed, so its history is void and it starts afresh"
            )
            self.reset(context)
        elif self.pipeline is not None and changed:
            context.say(
                self.meter_id,
                f"its {' and '.join(changed)} changed, so it relearns from the history it holds",
            )
            timeline = self.pipeline.timeline
            step = settings.step or timeline.step
            self.clock.grid, self.clock.early = (step, timeline.phase % step), None
            self.relearn("relearnt")
        elif self.pipeline is not None:
            self.pipeline.reshape(settings)
            self.issuer.fit(self.pipeline.timeline, settings)

    def relearn(self, flag: str) -> None:
        """Build the model anew on the clock's grid, and teach it the history."""
        assert self.pipeline is not None and self.clock.grid is not None
        old, grid, strays = self.pipeline.timeline, self.clock.grid, self.clock.strays
        history: History = old.readings()
        if grid != (old.step, old.phase):
            lately = [(time, value / self.pipeline.screen.gain) for time, value in strays[-12:]]
            factor = step_factor(old, grid[0], self.settings, lately)
            history = resampled(old, grid, strays[0][0] - old.step if strays else float("inf"), factor)
            self.pipeline.rescreen()
            self.clock.strays, self._register = [], self._new_register()
        start = nearest(old.time_of(old.index) - grid[0], grid)
        self.pipeline.relearn(*self.new_model(), self.settings, grid[0], history, start, flag)
        self.issuer.fit(self.pipeline.timeline, self.settings)

    # What a group's member does differently.

    def new_model(self) -> tuple[str, LoadForecaster]:
        return self.settings.model, build_model(self.settings)

    def issue(self, issue: Issue, context: RecordContext) -> None:
        assert self.pipeline is not None
        self.issuer.issue(issue, self.pipeline.timeline, self.settings, context)

    # The way of a reading.

    def _place(self, sample: Sample, context: RecordContext) -> None:
        if self.clock.ran_away(sample.time, context.record.time):
            context.say(
                self.meter_id,
                "its clock had run far ahead of the readings that now come, so it starts afresh",
            )
            self.reset(context)
        if self.clock.revise_grid(sample, self.settings.step):
            self._change_grid(sample, context)
        if self.clock.grid is None:
            context.tally.outcomes["accepted"] += 1  # The clock keeps it until the step is known.
        else:
            self._take_on_grid(sample, context)

    def _change_grid(self, newest: Sample, context: RecordContext) -> None:
        assert self.clock.grid is not None
        if self.clock.early is None:
            context.say(
                self.meter_id,
                f"its readings now come every {format_duration(self.clock.grid[0])}, on a new grid",
            )
            self.relearn("step_changed")
            return
        self.pipeline, self.clock.latest, self._register = None, None, self._new_register()
        for sample in sorted(map(Sample._make, self.clock.early), key=lambda sample: sample.time):
            if sample.time < newest.time:
                self._take_on_grid(sample._replace(quiet=True), context.aside())

    def _take_on_grid(self, sample: Sample, context: RecordContext) -> None:
        assert self.clock.grid is not None
        time, step = self.clock.snap(sample.time), self.clock.grid[0]
        start = time - step if self.settings.cumulative or self.settings.stamp == "end" else time
        pipeline = self.pipeline or self._begin(start, step, sample.utc_offset)
        timeline = pipeline.timeline
        if timeline.index_of(start) <= timeline.index:
            context.tally.outcomes[self._mend(pipeline, time, start, sample.value)] += 1
            return
        self.clock.move_to(time, context.record.time)
        value = self._register.interval(time, step, sample.value) if self._register else sample.value
        self._advance(pipeline, start, value, sample, context)

    def _advance(
        self, pipeline: Pipeline, start: int, value: float | None, sample: Sample, context: RecordContext
    ) -> None:
        retry_at = pipeline.learner.retry_at
        if retry_at is not None and pipeline.timeline.index >= retry_at:
            self.relearn("relearnt")
            retry_at = None
        model_name = pipeline.model_name
        issue = pipeline.advance(start, value, sample, (self.regional, self.own), context)
        timeline, scoreboard = pipeline.timeline, self.issuer.scoreboard
        if pipeline.learner.retry_at != retry_at:
            context.tally.fallbacks[pipeline.name] += 1
            context.say(
                self.meter_id,
                f"{pipeline.name} failed ({pipeline.learner.failure}); seasonal naive stands in for a day",
            )
        if scoreboard is not None and timeline.seen[timeline.now]:
            scoreboard.score(timeline, pipeline.screen.gain, context.tally.errors[model_name])
        if issue is not None and not sample.quiet:
            self.issue(issue, context)

    def _mend(self, pipeline: Pipeline, time: int, start: int, value: float) -> str:
        if self._register is None:
            return pipeline.mend(start, value)
        pipeline.check_lateness(start)
        if self._register.totals.get(time) == value:
            return "duplicate"
        step = time - start
        intervals = self._register.mended(time, step, value)
        outcomes = [pipeline.mend(end - step, energy) for end, energy in intervals.items()]
        return "mended" if "mended" in outcomes else "flagged"

    def _begin(self, start: int, step: int, utc_offset: int) -> Pipeline:
        name, model = self.new_model()
        self.pipeline = Pipeline(name, Learner(model, self.settings, step, start, utc_offset))
        self.issuer.fit(self.pipeline.timeline, self.settings)
        return self.pipeline

    def _settle(self, held: HeldReading, sample: Sample, context: RecordContext) -> None:
        """Let a new stamp tell whether the held one was right. A late reading tells nothing."""
        if sample.time > held.sample.time:
            self.held = None
            try:
                self._place(held.sample, context)
            except RefusalError as refusal:
                context.reject(held.record, refusal)
        elif self.clock.latest is None or sample.time > self.clock.latest:
            self.held = None
            held.refuse(
                f"the next reading went on at {utc_text(sample.time)}; check the meter's clock", context
            )

    def _forget(self) -> None:
        self.clock, self.pipeline, self.held = Clock(), None, None
        self._register = self._new_register()

    def _new_register(self) -> Register | None:
        return Register() if self.settings.cumulative else None
