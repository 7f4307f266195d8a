"""Holds one flow's values against another's, which may be the same energy as a register or at a longer step."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import accumulate, islice, pairwise

from kilocast.connectors.files.cells.dates import DAY
from kilocast.connectors.files.cells.units import is_power, watt_hours_in
from kilocast.connectors.files.conversion.records import Series, read_records
from kilocast.connectors.files.options import Edge
from kilocast.connectors.files.series.channel import Channel, Flow

_MOST_VALUES_HELD = 500_000

# The value and the line at each stamp.
Points = dict[float, tuple[float | None, int]]
AllPoints = Callable[[], dict[Series, Points]]
_Row = tuple[float, tuple[float | None, int]]
# From when, until when, and the energy between.
_Window = tuple[float, float, float]


@dataclass
class Comparison:
    """The errors are shares of the energy, over the windows that both flows cover."""

    error: float
    daily_error: float
    """It forgives rounding and a stamp that is a step off."""
    fine_total: float
    coarse_total: float
    windows: int
    edge: Edge | None = None
    """What the finer flow's stamps must be, for the two to agree."""
    blanks: dict[int, float] = field(default_factory=dict)
    """By their lines, the values that the finer flow leaves blank and the other tells."""


def read_points(channels: list[Channel]) -> dict[Series, Points]:
    """A stamp that comes twice, as in autumn's repeated hour, is left out."""
    points: dict[Series, Points] = {one.series: {} for one in channels}
    twice = []
    for layout in {one.series.table: one.layout for one in channels}.values():
        records = (record for record in read_records(layout) if record[2] in points)
        for seconds, _, series, value, _, line in islice(records, _MOST_VALUES_HELD):
            if seconds in points[series]:
                twice.append((series, seconds))
            points[series][seconds] = value, line
    for series, seconds in twice:
        points[series].pop(seconds, None)
    return points


def known_values(points: Points) -> list[tuple[float, float]]:
    return sorted((seconds, value) for seconds, (value, _) in points.items() if value is not None)


def compare(fine: Flow, coarse: Flow, points: dict[Series, Points]) -> Comparison | None:
    """The closest of the ways in which their stamps and units may be meant. None if they share no window."""
    rows = sorted(_added_up(fine, points).items())
    values = known_values(_added_up(coarse, points))
    ways: list[tuple[list[_Window], Edge]]
    if coarse[0].is_register:
        rises = [(start, end, now - was) for (start, was), (end, now) in pairwise(values) if now >= was > 0]
        ways = [(rises, "end"), (rises, "start")]
    else:
        step = coarse[0].stats.step or DAY
        ahead = [(seconds, seconds + step, value) for seconds, value in values]
        behind = [(seconds - step, seconds, value) for seconds, value in values]
        ways = [(ahead, "start"), (ahead, "end"), (behind, "end")]
    found = [one for windows, edge in ways if (one := _compare(fine[0], coarse[0], rows, windows, edge))]
    found.sort(key=lambda one: one.error)
    # A total that starts from nothing is only the sum of the rows so far, whatever their stamps mean.
    is_read_off = (
        coarse[0].is_register and values and values[0][1] > max((row[0] or 0 for _, row in rows), default=0)
    )
    if found and not (is_read_off and found[0].error < min(found[-1].error / 3, 0.1)):
        found[0].edge = None
    return next(iter(found), None)


def _added_up(flow: Flow, points: dict[Series, Points]) -> Points:
    if len(flow) == 1:
        return points[flow[0].series]
    sums: Points = {}
    for seconds, (_, line) in points[flow[0].series].items():
        values = [points[one.series].get(seconds, (None, 0))[0] for one in flow]
        known = [value for value in values if value is not None]
        is_whole = len(known) == len(flow) or (known and not (flow[0].is_register or flow[0].is_phase))
        sums[seconds] = sum(known) if is_whole else None, line
    return sums


def _compare(
    fine: Channel, coarse: Channel, rows: list[_Row], windows: list[_Window], edge: Edge
) -> Comparison | None:
    stamps = [seconds for seconds, _ in rows]
    sums = list(accumulate((value or 0.0 for _, (value, _) in rows), initial=0.0))
    find = bisect_right if edge == "end" else bisect_left
    pairs, with_blanks = [], []
    for start, end, energy in windows:
        low, high = find(stamps, start), find(stamps, end)
        if low == high or abs((high - low) * (fine.stats.step_before(end) or 0) - (end - start)) > 60:
            continue
        own = sums[high] - sums[low]
        if blank_lines := [line for _, (value, line) in rows[low:high] if value is None]:
            with_blanks.append((own, energy, blank_lines, high - low))
        else:
            pairs.append((start, own, energy))
    coarse_total = sum(abs(energy) for _, _, energy in pairs)
    if not coarse_total:
        return None
    fine_total = sum(abs(own) for _, own, _ in pairs)
    factor = min(_factors(fine, coarse), key=lambda factor: abs(factor * fine_total - coarse_total))
    days: dict[float, float] = defaultdict(float)
    for start, own, energy in pairs:
        days[(start - pairs[0][0]) // DAY] += factor * own - energy
    error = sum(abs(factor * own - energy) for _, own, energy in pairs) / coarse_total
    blanks = {
        line: round(energy / factor - own, 6) + 0.0
        for own, energy, lines, count in with_blanks
        if abs(factor * own - energy) < 1e-6 or (count == 1 and error < 0.02)
        for line in lines
    }
    daily_error = sum(map(abs, days.values())) / coarse_total
    return Comparison(error, daily_error, factor * fine_total, coarse_total, len(pairs), edge, blanks)


def _factors(fine: Channel, coarse: Channel) -> Iterator[float]:
    """What may turn a sum of the finer values into the other's. Without a unit, a value may be energy or power."""
    for scale in scales(fine, coarse):
        for fine_hours in _hours(fine):
            for coarse_hours in [1] if coarse.is_register else _hours(coarse):
                yield scale * fine_hours / coarse_hours


def scales(one: Channel, other: Channel) -> list[float]:
    """What may turn the prefix of one's unit into that of the other's."""
    sizes = watt_hours_in(one.unit), watt_hours_in(other.unit)
    return [sizes[0] / sizes[1]] if sizes[0] and sizes[1] else [1, 1e3, 1e-3]


def _hours(channel: Channel) -> list[float]:
    hours = (channel.stats.step or 3600) / 3600
    return [hours] if is_power(channel.unit) else [1] if watt_hours_in(channel.unit) else [1, hours]
