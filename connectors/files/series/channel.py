"""A series of a file, what its titles say of it, and what becomes of it."""

import re
from dataclasses import dataclass, field

from kilocast.connectors.files.cells import labels, words
from kilocast.connectors.files.cells.units import unit_in
from kilocast.connectors.files.conversion.cell_readers import NO_VALUE
from kilocast.connectors.files.conversion.records import Series
from kilocast.connectors.files.layout.column_roles import Layout
from kilocast.connectors.files.layout.columns import Column
from kilocast.connectors.files.options import Edge
from kilocast.connectors.files.series.statistics import SeriesStats

# Home Assistant names each quantity so. It is a channel of the home, and no meter of its own.
_ENTITY = re.compile(r"sensor\.\w+")


@dataclass(eq=False)
class Channel:
    series: Series
    stats: SeriesStats
    layout: Layout
    column: Column | None
    title: str
    unit: str | None
    direction: labels.Direction | None
    is_entity: bool
    is_register: bool = False
    is_phase: bool = False
    meter_id: str = ""
    sign: int = 1
    left_out: str | None = None
    """Why it gives no readings."""
    edge: Edge | None = None
    """What its stamps must be, to agree with a register beside it."""
    blanks: dict[int, float] = field(default_factory=dict)
    """What that register tells of its blank cells, by line."""

    @property
    def is_witness(self) -> bool:
        """Whether it seems to be a register beside the load, by its column or by its rows' label."""
        return self.column in self.layout.witnesses or words.REGISTER.found_in(self.series.channel)

    def __str__(self) -> str:
        return f"{self.title[:120]!r} (number {self.column.number})" if self.column else repr(self.title)


Flow = list[Channel]
"""The channels that add up to one meter: its tariffs or phases, or just one."""


def make_channel(series: Series, stats: SeriesStats, layout: Layout) -> Channel:
    body = layout.body
    column = body.columns[series.column] if layout.values else None
    is_entity = not layout.is_canonical and _ENTITY.fullmatch(series.meter) is not None
    label = series.meter if is_entity else series.channel
    if len(label) == 1 and layout.channel and words.PHASE_TITLE.make_up(layout.channel.title):
        label = f"phase {label}"
    own_title = column.title or str(column) if column and (len(layout.values) > 1 or not label) else ""
    title = " ".join(filter(None, (body.label, label, own_title)))
    said = series.unit or (layout.unit_beside(column) if column else "")
    unit = (column and column.unit) or unit_in(said) or unit_in(f"{body.label} {series.channel}") or said
    direction = labels.direction_of(title, coded=bool(label)) or labels.direction_of(label, coded=True)
    channel = Channel(series, stats, layout, column, title, unit or layout.unit_above, direction, is_entity)
    channel.left_out = None if stats.readings else NO_VALUE
    return channel


def leave_out(channels: list[Channel], reason: str) -> None:
    for channel in channels:
        channel.left_out = reason


def total_of(flow: Flow) -> float:
    return sum(one.stats.climb if one.is_register else one.stats.total for one in flow)


def span_of(flow: Flow) -> tuple[float, float]:
    return min(one.stats.first_read for one in flow), max(one.stats.last_read for one in flow)


def overlap(one: Flow, other: Flow) -> bool:
    (first, last), (other_first, other_last) = span_of(one), span_of(other)
    return first <= other_last and other_first <= last
