"""Has late and corrected readings learnt as if they had come in order."""

from collections.abc import Callable, Iterator

from kilocast.models.core.calendar import DAY, HOUR
from kilocast.models.core.state import Stateful
from kilocast.stream.meter.hindsight.changes import ChangeWatch
from kilocast.stream.meter.hindsight.journal import Journal, copy_of
from kilocast.stream.meter.intake.sample import MAX_LATENESS, Step
from kilocast.stream.meter.known_ahead import KnownAhead
from kilocast.stream.meter.pipeline import Pipeline

# A journal doubles a meter's memory, so what would change little is not waited for as long.
_SHORT_HOLE, _SHORT_PATIENCE = 6 * HOUR, 3 * DAY
# A meter that has corrected a reading is expected to do so again for this long.
_HABIT = 30 * DAY
# Each reading pays for this many steps of relearning, which bounds what any order of readings can cost.
_STEPS_EARNED = 8

Ahead = tuple[KnownAhead, ...]


class Doubt(Stateful, tag="Doubt"):
    """Steps for which readings may still come. `missing` counts those of a hole; other doubts only expire."""

    def __init__(self, first: int, last: int, missing: int | None) -> None:
        self.first, self.last, self.missing = first, last, missing


class LateReadings(Stateful, tag="LateReadings"):
    def __init__(self) -> None:
        self.journal: Journal | None = None
        # The first step that has changed since the pipeline learnt it.
        self.stale_from: int | None = None
        self._changes: ChangeWatch | None = None  # As it was at the journal's checkpoint.
        self._doubts: tuple[Doubt, ...] = ()
        # How many steps back this meter corrects its readings, and until when that is expected.
        self._reach = self._reach_until = 0
        self._zero_corrected_at = self._spent = 0

    def begin(self, index: int) -> None:
        """A new meter's first reading may be the last of a batch, or a placeholder."""
        self.journal, self._changes, self._doubts = Journal(None), None, (Doubt(0, index, None),)

    def drop_journal(self) -> None:
        self.journal, self._changes, self._doubts, self.stale_from = None, None, (), None

    def note(self, step: Step, pipeline: Pipeline, changes: ChangeWatch) -> None:
        """Before the pipeline takes its next step."""
        timeline = pipeline.timeline
        last_missing = step.index if pipeline.is_placeholder(step) else step.index - 1
        if last_missing > timeline.index and timeline.age:
            self._await(max(timeline.index + 1, step.index - MAX_LATENESS // timeline.step), last_missing)
        if self.journal is None:
            if not self._doubts and step.index >= self._reach_until:
                return
            self.journal, self._changes = Journal(copy_of(pipeline)), copy_of(changes)
        self.journal.add(step)
        self._spent = max(self._spent - _STEPS_EARNED, 0)

    def review(self, pipeline: Pipeline, changes: ChangeWatch, ahead: Ahead) -> None:
        """After a step. Readings that look like a fault may be corrected, and old doubts lapse."""
        timeline = pipeline.timeline
        if (suspect := changes.suspect_journal(pipeline)) is not None and pipeline.register is None:
            assert suspect.checkpoint is not None
            self._doubts += (Doubt(suspect.checkpoint.timeline.index + 1, timeline.index, None),)
            if self.journal is None:
                self.journal, self._changes = suspect.twin(), ChangeWatch()
        if self.journal is not None and timeline.index % max(timeline.day // 24, 1) == 0:
            self._let_go(self.journal, pipeline, ahead)

    def take(self, step: Step, pipeline: Pipeline) -> tuple[str, bool]:
        """Take a reading for a step that has passed. Gives its outcome, and whether it seems the last of its batch."""
        timeline, index = pipeline.timeline, step.index
        journal = self.journal if self.journal is not None and self.journal.covers(index) else None
        before = journal.value_at(index) if journal is not None else None
        if before == step.value:
            return "duplicate", False
        learnt = pipeline.load_at(index)
        outcome = pipeline.mend(step)
        self._spent = max(self._spent - _STEPS_EARNED, 0)
        # A placeholder must not take a true reading's place. Anything else is judged when it is learnt again.
        if journal is not None and not (before and pipeline.is_placeholder(step)):
            journal.add(step)
            outcome = "mended"
        elif outcome != "mended":
            return outcome, False
        self.stale_from = min(index, self.stale_from or index)
        if (learnt if before is None else before) == 0 and pipeline.register is None:
            pipeline.sends_placeholders, self._zero_corrected_at = True, timeline.index
        hole = next((d for d in self._doubts if d.missing and d.first <= index <= d.last), None)
        if hole is not None and not before:
            return outcome, self._fill(hole, index)
        if before or learnt is not None:
            self._reach = max(
                self._reach * (index < self._reach_until), timeline.index - index + timeline.day
            )
            self._reach_until = timeline.index + _HABIT // timeline.step
        return outcome, index == timeline.index

    def can_relearn(self, pipeline: Pipeline) -> bool:
        return (
            self.journal is not None
            and self.stale_from is not None
            and self.journal.covers(pipeline.timeline.index)
            and self._spent <= MAX_LATENESS // pipeline.timeline.step
        )

    def relearn(
        self, live: Pipeline, begin: Callable[[Step], Pipeline], ahead: Ahead
    ) -> Iterator[tuple[Pipeline, ChangeWatch]]:
        """Goes over the journal again, and gives a pipeline after each step. The last replaces `live`."""
        journal = self.journal
        assert journal is not None
        self._spent += len(journal)
        steps, keep_from = list(journal.steps()), self._oldest_doubt(live)
        pipeline = copy_of(journal.checkpoint) or begin(steps[0])
        changes, pipeline.sends_placeholders = (
            copy_of(self._changes) or ChangeWatch(),
            live.sends_placeholders,
        )
        for step in steps:
            if keep_from is not None and step.index >= keep_from:
                if step is not steps[0]:
                    self._move_checkpoint(journal, copy_of(pipeline), copy_of(changes))
                keep_from = None
            pipeline = changes.advance(pipeline, step, ahead)
            yield pipeline, changes
        self.stale_from = None
        if self._oldest_doubt(live) is None:
            self.drop_journal()

    def _await(self, first: int, last: int) -> None:
        """Holes that only a reading parts are one, as a shuffled batch leaves them."""
        newest = self._doubts[-1] if self._doubts else None
        if newest is not None and newest.missing and first <= newest.last + 2:
            newest.last, newest.missing = last, newest.missing + last + 1 - first
        else:
            self._doubts += (Doubt(first, last, last + 1 - first),)

    def _fill(self, hole: Doubt, index: int) -> bool:
        """Whether the hole is closed, or has been filled from its end back to its start, but for a few."""
        assert hole.missing is not None
        hole.missing -= 1
        if not hole.missing:
            self._doubts = tuple(doubt for doubt in self._doubts if doubt is not hole)
        return not hole.missing or (index == hole.first and 8 * hole.missing <= hole.last - hole.first)

    def _oldest_doubt(self, pipeline: Pipeline) -> int | None:
        timeline = pipeline.timeline
        firsts = [doubt.first for doubt in self._doubts]
        if timeline.index < self._reach_until:
            firsts.append(timeline.index - self._reach)
        return max(min(firsts), timeline.index - MAX_LATENESS // timeline.step) if firsts else None

    def _let_go(self, journal: Journal, pipeline: Pipeline, ahead: Ahead) -> None:
        timeline = pipeline.timeline
        lapsed = [doubt for doubt in self._doubts if timeline.index - doubt.last > _patience(doubt, pipeline)]
        self._doubts = tuple(doubt for doubt in self._doubts if doubt not in lapsed)
        # Zeros that stay uncorrected, while no others are corrected, were true.
        if any(
            self._zero_corrected_at < doubt.first and journal.value_at(doubt.last) == 0 for doubt in lapsed
        ):
            pipeline.sends_placeholders = False
        if self.stale_from is not None:
            return
        oldest = self._oldest_doubt(pipeline)
        if oldest is None:
            self.drop_journal()
        elif journal.checkpoint is not None and oldest > journal.checkpoint.timeline.index + timeline.day:
            self._trail(journal, oldest, ahead)
        elif journal.checkpoint is None and oldest > timeline.first_index + MAX_LATENESS // timeline.step:
            self.stale_from = oldest  # Only the meter can make the pipeline that this journal begins with.

    def _trail(self, journal: Journal, oldest: int, ahead: Ahead) -> None:
        """Teach the checkpoint the steps that are no longer in doubt."""
        settled = [step for step in journal.steps() if step.index < oldest]
        if settled:
            pipeline, changes = copy_of(journal.checkpoint), copy_of(self._changes)
            assert pipeline is not None and changes is not None
            for step in settled:
                pipeline = changes.advance(pipeline, step, ahead)
            self._move_checkpoint(journal, pipeline, changes)

    def _move_checkpoint(self, journal: Journal, pipeline: Pipeline, changes: ChangeWatch) -> None:
        journal.checkpoint, self._changes = pipeline, changes
        journal.drop_before(pipeline.timeline.index + 1)


def _patience(doubt: Doubt, pipeline: Pipeline) -> int:
    step = pipeline.timeline.step
    return (MAX_LATENESS if (doubt.missing or 0) * step >= _SHORT_HOLE else _SHORT_PATIENCE) // step
