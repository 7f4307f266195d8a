"""Leaves out a quantity that the file holds twice, once the two are seen to agree."""

import math
from itertools import combinations, permutations

from kilocast.connectors.files.cells import labels, words
from kilocast.connectors.files.cells.dates import DAY
from kilocast.connectors.files.cells.units import is_power
from kilocast.connectors.files.checks.findings import Findings
from kilocast.connectors.files.series.channel import Flow, leave_out, overlap, span_of, total_of
from kilocast.connectors.files.series.comparison import Comparison, compare, read_points, scales

_MOST_FLOWS_COMPARED = 12
_AGREES = 0.05


def leave_out_duplicates(meters: list[list[Flow]], findings: Findings) -> None:
    pairs = [
        (fine, coarse)
        for flows in meters
        if len(flows) <= _MOST_FLOWS_COMPARED
        for fine, coarse in permutations(flows, 2)
        if _may_repeat(fine, coarse)
    ]
    points = read_points([channel for pair in pairs for flow in pair for channel in flow])
    compared = [(fine, coarse, compare(fine, coarse, points)) for fine, coarse in pairs]
    # The closest pairs go first, so that a register is not blamed on another flow than its own.
    settled: set[int] = set()
    for fine, coarse, found in sorted(compared, key=lambda pair: pair[2].daily_error if pair[2] else 1e9):
        if coarse[0].left_out or fine[0].left_out:
            continue
        if found and (found.daily_error if _is_titled_alike(fine, coarse) else found.error) < _AGREES:
            settled.add(id(fine))
            _take_evidence(fine, coarse, found, findings)
        elif id(fine) in settled or not _settle_disagreement(fine, coarse, found, findings):
            continue
        _check_span(fine, coarse, len(found.blanks) if found else 0, findings)
    for flows in meters:
        for leave_out_more in (_leave_out_totals, _leave_out_registers, _leave_out_equals):
            leave_out_more([flow for flow in flows if not flow[0].left_out])


def _may_repeat(fine: Flow, coarse: Flow) -> bool:
    one, other = fine[0], coarse[0]
    if one.is_register or one.is_entity or {one.direction, other.direction} == {"import", "export"}:
        return False
    return (
        other.is_register
        or other.series.is_coarse
        or min(other.stats.steps, default=0) > max(one.stats.steps, default=DAY)
    )


def _is_titled_alike(fine: Flow, coarse: Flow) -> bool:
    """Whether the titles claim that the two are one quantity."""
    one, other = fine[0], coarse[0]
    are_exports = one.direction == "export", other.direction == "export"
    return are_exports[0] == are_exports[1] and labels.name_in(one.title) == labels.name_in(other.title)


def _take_evidence(fine: Flow, coarse: Flow, found: Comparison, findings: Findings) -> None:
    one, other = fine[0], coarse[0]
    form = "as a register" if other.is_register else "at a longer step"
    leave_out(coarse, f"the same energy as {one.title[:60]!r}, {form}")
    if found.daily_error > 0.01:
        findings.doubt(f"{one} and {other} differ by {found.daily_error:.1%} of the energy")
    one.edge = found.edge or one.edge
    # In a row per day, one line holds many values.
    if other.is_register and not one.layout.body.day_rows:
        one.blanks |= found.blanks


def _settle_disagreement(fine: Flow, coarse: Flow, found: Comparison | None, findings: Findings) -> bool:
    """False if the two may well be different meters."""
    one, other = fine[0], coarse[0]
    are_tariffs = [len(flow) == 1 and labels.is_tariff(flow[0].title) for flow in (fine, coarse)]
    if not _is_titled_alike(fine, coarse) or any(are_tariffs):
        return False
    if is_power(one.unit) and other.is_register and max(other.stats.steps, default=DAY) <= 3600:
        leave_out(fine, "power at instants, beside a register")
        return False
    if found:
        cause = (
            f"{one} sums to {found.fine_total:,.6g} where {other} gives {found.coarse_total:,.6g}, "
            f"and day by day they differ by {found.daily_error:.0%}"
        )
        # One total that is off may be that of a longer period.
        findings.fail(cause, "Pick one with --value-column", stops=found.windows > 1)
    leave_out(coarse, f"a register or a total beside {one.title[:60]!r}, not seen to agree")
    return True


def _check_span(fine: Flow, coarse: Flow, filled: int, findings: Findings) -> None:
    (first, last), (other_first, other_last) = span_of(fine), span_of(coarse)
    step = coarse[0].stats.step or DAY
    beyond = max(first - other_first - step, 0) + max(other_last - last - step, 0)
    lost = beyond - filled * (fine[0].stats.step or 0)
    if lost > max((other_last - other_first) / 4, DAY / 2):
        findings.fail(
            f"{coarse[0]} covers {lost / DAY:,.0f} days that {fine[0]} does not, and they would be dropped",
            "Pick one with --value-column",
        )


def _leave_out_totals(flows: list[Flow]) -> None:
    if not all(flow[0].series.is_coarse for flow in flows):
        leave_out(
            [one for flow in flows for one in flow if one.series.is_coarse], "a total over a longer time"
        )


def _leave_out_registers(flows: list[Flow]) -> None:
    """A register is read only if nothing else gives its direction, as when export alone has values per interval."""
    titled = {flow[0] for flow in flows if words.REGISTER.found_in(flow[0].title) and not flow[0].is_entity}
    loads = {flow[0] for flow in flows if not flow[0].is_witness} - titled
    directions = {one.direction == "export" for one in loads}
    for flow in flows if loads else ():
        first = flow[0]
        is_sound = first in titled and first.is_register and total_of(flow) > 0
        if first not in loads and (not is_sound or (first.direction == "export") in directions):
            leave_out(flow, "a register or a total beside the load")


def _leave_out_equals(flows: list[Flow]) -> None:
    """Flows with no name and the same energy, as a column in kWh and one in Wh, or a total and its phases."""
    unnamed = [flow for flow in flows if not (labels.name_in(flow[0].title) or flow[0].is_entity)]
    # A T1 or an L1 that is no part of a sum is a name.
    unnamed = [
        flow for flow in unnamed if len(flow) > 1 or not (flow[0].is_phase or labels.is_tariff(flow[0].title))
    ]
    unnamed.sort(key=lambda flow: (len(flow), is_power(flow[0].unit)))
    for one, other in combinations(unnamed[:_MOST_FLOWS_COMPARED], 2):
        if (
            one[0].left_out
            or other[0].left_out
            or not _is_titled_alike(one, other)
            or not _run_together(one, other)
        ):
            continue
        per_hour = 3600 / (one[0].stats.step or 3600)
        ratios = [scale * total_of(other) / (total_of(one) or math.nan) for scale in scales(other[0], one[0])]
        # Mean power, and an hour's energy in each of its rows, are both the energy per hour.
        if any(math.isclose(its, same, rel_tol=0.002) for its in ratios for same in (1, per_hour)):
            leave_out(other, f"the same energy as {one[0].title[:60]!r}")
        elif any(math.isclose(its, 1 / per_hour, rel_tol=0.002) for its in ratios):
            leave_out(one, f"the same energy as {other[0].title[:60]!r}")


def _run_together(one: Flow, other: Flow) -> bool:
    return one[0].stats.step == other[0].stats.step and overlap(one, other)
