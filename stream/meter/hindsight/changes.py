"""Follows a load that departs from its usual range, and learns the stretch again once it can be explained."""

import numpy as np

from kilocast.models.core.calendar import DAY, HOUR
from kilocast.models.core.state import Stateful
from kilocast.stream.meter.hindsight.explanations import LONGEST_EVIDENCE, Departure, Explanation
from kilocast.stream.meter.hindsight.journal import Journal, copy_of
from kilocast.stream.meter.intake.sample import Step
from kilocast.stream.meter.known_ahead import KnownAhead
from kilocast.stream.meter.pipeline import Pipeline
from kilocast.stream.meter.usual_load import Usual, side_of

# A departure is followed from its first reading if that is a shock, and else once it has lasted this long.
_TIME_TO_NOTICE = 3 * HOUR
# If it is flagged once it has lasted this long, a correction of it is waited for.
_TIME_TO_SUSPECT, _FAULT_FLAGS = 2 * HOUR, frozenset({"spike", "outlier", "stuck"})


class ChangeWatch(Stateful, tag="ChangeWatch"):
    def __init__(self) -> None:
        # How many readings in a row have been above the usual range, or if negative, below it.
        self._run = 0
        self._departure: Departure | None = None
        self._journal: Journal | None = None
        self._reported = False

    @property
    def is_following(self) -> bool:
        return self._departure is not None

    def advance(self, pipeline: Pipeline, step: Step, ahead: tuple[KnownAhead, ...]) -> Pipeline:
        """Has the pipeline take a step. Gives it, or one that has learnt the last days otherwise."""
        shown = step.value
        if pipeline.register is not None:
            shown, step = pipeline.difference(step)
        usual, load = pipeline.usual(step.index), pipeline.load_of(step)
        if self._departure is None and usual is not None and load is not None:
            self._look_out(pipeline, step, load, usual)
        pipeline.advance(step, usual, ahead)
        if self._departure is not None:
            pipeline = self._follow(self._departure, pipeline, step, load, ahead)
        pipeline.last_value = shown
        return pipeline

    def suspect_journal(self, pipeline: Pipeline) -> Journal | None:
        """The journal of a departure that may well be a fault, given once."""
        departure = self._departure
        if departure is None or self._reported:
            return None
        is_flagged = departure.seconds >= _TIME_TO_SUSPECT and not _FAULT_FLAGS.isdisjoint(
            pipeline.last_flags
        )
        self._reported = is_flagged or pipeline.last_value == 0
        return self._journal if self._reported else None

    def _look_out(self, pipeline: Pipeline, step: Step, load: float, usual: Usual) -> None:
        timeline = pipeline.timeline
        side = side_of(load, usual, timeline.scale)
        self._run = self._run + side if self._run * side > 0 else side
        if not side:
            return
        self._run = side * min(abs(self._run), timeline.day // 2)
        # A journal doubles a meter's memory, so a load that is usual at other hours must do more to get one.
        if pipeline.screen.has_seen(load):
            is_worth_it = side < 0 and abs(self._run) * timeline.step >= _TIME_TO_NOTICE
        else:
            is_shock = load == 0 or abs(load - usual[1]) > pipeline.screen.worst_miss
            is_worth_it = is_shock or abs(self._run) * timeline.step >= _TIME_TO_NOTICE
        if is_worth_it or (load == 0 and usual[0] > timeline.scale / 4):
            self._departure = Departure(timeline, step.index + 1 - abs(self._run), step.index, side)
            self._journal, self._reported, self._run = Journal(copy_of(pipeline)), False, 0

    def _follow(
        self,
        departure: Departure,
        pipeline: Pipeline,
        step: Step,
        load: float | None,
        ahead: tuple[KnownAhead, ...],
    ) -> Pipeline:
        journal, timeline = self._journal, pipeline.timeline
        assert journal is not None
        journal.add(step)
        if step.index % timeline.day == 0:
            journal.drop_before(step.index - LONGEST_EVIDENCE // timeline.step - DAY // timeline.step)
        departure.add(timeline, np.nan if load is None else load, "stuck" in pipeline.last_flags)
        explanation = departure.explain(pipeline.screen.former_scale, pipeline.screen.has_two_levels)
        if explanation is None:
            return pipeline
        if explanation.kind != "idle":
            self._departure = self._journal = None
        if explanation.kind in ("scale", "interlude"):
            pipeline = _learnt_again(pipeline, journal, departure.onset, explanation, ahead)
        if explanation.is_news:
            pipeline.last_flags = [*(flag for flag in pipeline.last_flags if flag != "gap"), "level_shift"]
        return pipeline


def _learnt_again(
    live: Pipeline, journal: Journal, onset: int, explanation: Explanation, ahead: tuple[KnownAhead, ...]
) -> Pipeline:
    assert journal.checkpoint is not None
    pipeline = copy_of(journal.checkpoint)
    pipeline.register, pipeline.sends_placeholders = live.register, live.sends_placeholders
    if explanation.kind == "scale":
        pipeline.rescale(onset, explanation.factor)
    else:
        pipeline.leave_out(onset, explanation.until, live)
    for step in journal.steps():
        if step.index >= explanation.until:
            pipeline.advance(step, pipeline.usual(step.index), ahead)
    # The reading was judged by the forecast that had been published.
    pipeline.last_forecast = live.last_forecast
    return pipeline
