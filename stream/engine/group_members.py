"""The meters of a group. Each is screened, scored and published like any other; only its forecast differs."""

from typing import Any, Protocol

import numpy as np

from kilocast.models.core.calendar import HOUR
from kilocast.models.core.compiled import Floats
from kilocast.models.core.forecaster import LoadForecaster
from kilocast.models.core.migrations import Renamed
from kilocast.models.core.timeline import LOAD
from kilocast.models.groups.allocated import AllocatedNode, Allocation
from kilocast.models.groups.related import RelatedMember, RelatedNetwork
from kilocast.stream.messages import Status
from kilocast.stream.meter import Meter
from kilocast.stream.meter.intake.sample import Sample
from kilocast.stream.meter.learner import Learner
from kilocast.stream.meter.output.issuer import Issue
from kilocast.stream.meter.pipeline import FALLBACK_MODEL, Pipeline
from kilocast.stream.record_context import RecordContext

# Learning waits this long for a late node, since some send a day's readings at once.
_PATIENCE = 26 * HOUR


class Group(Protocol):
    """What a member sees of its group."""

    meters: dict[str, Meter]
    network: RelatedNetwork | Allocation | None


class _Member(Meter):
    migrations = (Renamed("site", to="group"),)

    group: Group


class RelatedMeter(_Member, tag="RelatedMeter"):
    def new_model(self) -> tuple[str, LoadForecaster]:
        assert isinstance(self.group.network, RelatedNetwork)
        return "related", RelatedMember(self.group.network, self.meter_id)


class _AllocatingMeter(_Member):
    @property
    def allocation(self) -> Allocation:
        assert isinstance(self.group.network, Allocation)
        return self.group.network

    def nodes(self) -> list["NodeMeter"]:
        return [meter for meter in self.group.meters.values() if isinstance(meter, NodeMeter)]


class TotalMeter(_AllocatingMeter, tag="TotalMeter"):
    """Has a model of its own. At each of its readings the network learns, and spreads the new forecast."""

    def issue(self, issue: Issue, context: RecordContext) -> None:
        super().issue(issue, context)
        self._spread(issue.rows[0], context)

    def describe(self) -> list[str]:
        return [*super().describe(), f"Its forecast is spread over {', '.join(self.allocation.nodes)}."]

    def _advance(
        self, pipeline: Pipeline, start: int, value: float | None, sample: Sample, context: RecordContext
    ) -> None:
        super()._advance(pipeline, start, value, sample, context)
        timeline = pipeline.timeline
        # History issues nothing, yet the network and the nodes' intervals must learn from it.
        if sample.quiet and timeline.count:
            self._spread(pipeline.learner.model.predict(timeline, timeline.horizon), context)

    def _spread(self, forecast: Floats, context: RecordContext) -> None:
        assert self.pipeline is not None
        timeline, nodes = self.pipeline.timeline, self.nodes()
        self.allocation.fit(timeline)
        self._learn(self.pipeline, {node.meter_id: node.pipeline for node in nodes if node.pipeline})
        self.allocation.spread(timeline, forecast * self.pipeline.screen.growth)
        for node in nodes:
            node.release(context)

    def _learn(self, own: Pipeline, nodes: dict[str, Pipeline]) -> None:
        allocation, total = self.allocation, own.timeline
        patience = _PATIENCE // total.step
        nodes = {name: node for name, node in nodes.items() if allocation.on_grid(node.timeline)}
        reached = [node.timeline.index for node in nodes.values()]
        awaited = [index for index in reached if index >= total.index - patience]
        first = max(allocation.learnt_until + 1, total.index - 2 * patience)
        for index in range(first, min([total.index - 1, *awaited]) + 1):
            loads = np.array([_load_at(nodes.get(name), index) for name in allocation.nodes], float)
            allocation.learn(total, index, loads, _load_at(own, index))


class NodeMeter(_AllocatingMeter, tag="NodeMeter"):
    """If its reading comes just before the total's, its forecast waits for that, so that the nodes add up."""

    # The learner that made the waiting issue, and the issue's fields.
    waiting: tuple[Learner, tuple[Any, ...]] | None = None

    def restored(self) -> None:
        super().restored()
        if self.pipeline is not None and isinstance(
            model := self.pipeline.learner.model.model, AllocatedNode
        ):
            model.growth = self._growth

    @property
    def status(self) -> Status:
        status = super().status
        return "fallback" if status == "ok" and self._age_of_spread() is None else status

    def new_model(self) -> tuple[str, LoadForecaster]:
        return "allocate", AllocatedNode(self.allocation, self.meter_id, self._growth)

    def issue(self, issue: Issue, context: RecordContext) -> None:
        assert self.pipeline is not None
        age = self._age_of_spread()
        if age is None:
            super().issue(issue._replace(model=FALLBACK_MODEL, status=self.status), context)
        elif age == 1 and self.allocation.spreads[-1][0] < self.pipeline.timeline.index:
            self.waiting = self.pipeline.learner, tuple(issue)
        else:
            super().issue(issue, context)

    def release(self, context: RecordContext) -> None:
        """Issue the forecast that waits, if any, from the best spread that there now is."""
        waiting, self.waiting = self.waiting, None
        if waiting is None or self.pipeline is None or self.pipeline.learner is not waiting[0]:
            return
        super().issue(self._refreshed(Issue._make(waiting[1])), context)

    def close(self, context: RecordContext) -> None:
        self.release(context)
        super().close(context)

    def _advance(
        self, pipeline: Pipeline, start: int, value: float | None, sample: Sample, context: RecordContext
    ) -> None:
        # Once a node goes on to a later step, the total's reading is overdue for all that wait for it.
        if self.waiting is not None:
            for node in self.nodes():
                node.release(context)
        super()._advance(pipeline, start, value, sample, context)

    def _growth(self) -> float:
        return self.pipeline.screen.growth if self.pipeline else 1.0

    def _refreshed(self, issue: Issue) -> Issue:
        """`issue`, with its quantiles moved to lie around the model's present forecast."""
        assert self.pipeline is not None
        if "stuck" in issue.flags:
            return issue
        timeline = self.pipeline.timeline
        forecast = self.pipeline.learner.model.model.predict(timeline, timeline.horizon)
        rows = issue.rows - issue.rows[0] + forecast
        issue = issue._replace(rows=rows if timeline.went_negative else np.maximum(rows, 0))
        self.pipeline.expect_next(issue.rows)
        return issue

    def _age_of_spread(self) -> int | None:
        return self.allocation.age_of_spread(self.pipeline.timeline) if self.pipeline else None


def _load_at(meter: Pipeline | None, index: int) -> float | None:
    """The true load, since members whose levels have shifted apart no longer add up in their models' units."""
    if meter is None or not 0 <= meter.timeline.index - index <= meter.timeline.past:
        return None
    timeline, column = meter.timeline, meter.timeline.column_of(index)
    return float(timeline.table[LOAD, column]) * meter.screen.growth if timeline.seen[column] else None
