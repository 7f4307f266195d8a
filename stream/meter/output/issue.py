"""A forecast on its way out."""

from typing import NamedTuple

from kilocast.models.core.compiled import Floats
from kilocast.stream.messages import Status
from kilocast.stream.meter.pipeline import Pipeline


class Issue(NamedTuple):
    rows: Floats  # The forecast, then a row per tracked level, divided by the pipeline's gain.
    means: Floats
    model: str
    status: Status


def issue_of(pipeline: Pipeline) -> Issue:
    rows, means = pipeline.forecast(pipeline.learner.timeline.horizon)
    return Issue(rows, means, pipeline.model_name, pipeline.status)
