"""Holds the readings against the file that they came from: its span, its energy and its own totals."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

from kilocast.connectors.files.cells import words
from kilocast.connectors.files.cells.dates import DAY, parse_stamp
from kilocast.connectors.files.cells.numbers import parse_number
from kilocast.connectors.files.cells.units import is_power, suffix_of, unit_in
from kilocast.connectors.files.conversion.pipeline import converted
from kilocast.connectors.files.conversion.records import seconds_of
from kilocast.connectors.files.findings import Findings
from kilocast.connectors.files.layout.column_roles import Layout
from kilocast.connectors.files.layout.columns import Column
from kilocast.connectors.files.read_plan import ReadPlan
from kilocast.connectors.files.series.channel import Channel, span_of
from kilocast.connectors.files.series.table_scan import ScannedTable
from kilocast.connectors.files.skipped import SkipLog

_MUCH = 0.25
# Totals are rounded, or are for a billing period that is a day off.
_DOUBTFUL, _WRONG = 0.01, 0.08


def check_result(plan: ReadPlan, findings: Findings) -> None:
    if plan.tables[0].layout.is_canonical and not plan.register_rules:
        return
    _check_no_days_among_intervals(plan, findings)
    _check_coverage(plan, findings)
    for table in plan.scanned:
        for column in table.layout.values:
            own = [one for one in plan.channels.values() if one.column is column and one.stats.readings]
            if any(not one.left_out for one in own) and not any(one.is_register for one in own):
                _check_totals(table, column, own, findings)


def _check_no_days_among_intervals(plan: ReadPlan, findings: Findings) -> None:
    for one in plan.kept.values():
        if not one.is_register and one.stats.days_in_a_row >= 3 and (one.stats.step or DAY) < DAY:
            findings.fail(
                f"{one} has a value a day for {one.stats.days_in_a_row:,} days, among shorter intervals",
                "Take those rows out",
            )


def _check_coverage(plan: ReadPlan, findings: Findings) -> None:
    """Registers lose their gaps, and sums the rows that lack a part. Only files that have such are tried out."""
    doubtful = {meter: parts for meter, parts in plan.meters.items() if _may_lose_much(parts)}
    if not doubtful:
        return
    skipped = SkipLog()
    counts: Counter[str] = Counter()
    energies: dict[str, float] = dict.fromkeys(plan.meters, 0.0)
    for _, _, series, value, _, _ in converted(plan, skipped):
        counts[plan.kept[series].meter_id] += 1
        energies[plan.kept[series].meter_id] += abs(value or 0.0)
    losses = {meter: _loss(plan, parts, counts[meter], energies[meter]) for meter, parts in doubtful.items()}
    losses = {meter: loss for meter, loss in losses.items() if loss}
    causes = "; ".join(
        f"{reason}: {entry}" for reason, entry in skipped.items() if "register" in reason or "sum" in reason
    )
    for meter, loss in list(losses.items())[:3]:
        cause = f"the readings of {meter!r} would lack {loss} in the file ({causes})"
        if len(losses) > _MUCH * len(plan.meters):
            remedy = (
                "Give --no-cumulative if it is no running total"
                if plan.register_rules
                else "Pick its parts with --value-column"
            )
            findings.fail(cause, remedy)
        findings.doubt(cause)


def _may_lose_much(parts: list[Channel]) -> bool:
    for one in parts:
        stats = one.stats
        longest = 1.5 * max([900, *stats.steps])
        covered = sum(gap * count for gap, count in stats.gaps.items() if gap <= longest)
        if one.is_register and (covered < 0.9 * stats.span or stats.falls > 0.1 * stats.readings):
            return True
    return min(one.stats.readings for one in parts) < 0.9 * max(one.stats.readings for one in parts)


def _loss(plan: ReadPlan, parts: list[Channel], count: int, energy: float) -> str | None:
    first = parts[0]
    step = max(first.stats.steps, default=3600)
    if not first.is_register:
        expected, climb = float(max(one.stats.readings for one in parts)), 0.0
    else:
        step = plan.register_rules[first.series].grid or step
        start, end = span_of(parts)
        # Import less export is no energy to hold against the rises.
        expected, climb = (
            (end - start) / step,
            sum(one.stats.climb for one in parts) * all(one.sign > 0 for one in parts),
        )
    if (expected - count) * step < DAY / 2:
        return None
    if count < (1 - _MUCH) * expected:
        return f"{1 - count / expected:.0%} of its span"
    return f"{1 - energy / climb:.0%} of its energy" if energy < (1 - _MUCH) * climb else None


def _check_totals(table: ScannedTable, column: Column, channels: list[Channel], findings: Findings) -> None:
    layout = table.layout
    below = [cells[column.index] for cells in table.skipped.total_rows if column.index < len(cells)]
    above = list(_totals_above(layout)) if len(layout.values) == 1 and not below else []
    texts = layout.day_totals or below or above
    decimal = layout.decimals[column.index]
    stated = [
        number for text in texts if (number := parse_number(text.removesuffix(suffix_of(text)), decimal))
    ]
    if not stated:
        return
    whole = sum(one.stats.total for one in channels)
    hours = (channels[0].stats.step or 3600) / 3600
    # A total may be of all rows or of one channel, in another multiple of the unit, or the energy of a power.
    sums = [
        total * scale * factor
        for total in (whole, *(one.stats.total for one in channels[:10]))
        for scale in (1, 1e3, 1e-3)
        for factor in (
            (1,) if unit_in(channels[0].unit or "") and not is_power(channels[0].unit) else (1, hours)
        )
    ]
    # There may be a total for each day or page, and one of them all.
    claims = (
        [sum(stated), sum(stated) / 2, stated[0], stated[-1]]
        if len(stated) > 1 and not layout.day_totals
        else [sum(stated)]
    )
    error = min(abs(claim - total) / max(abs(claim), abs(total), 1e-9) for claim in claims for total in sums)
    cause = f"{column} sums to {whole:,.6g}, but the file gives its total as {sum(stated):,.6g}"
    # Under a column of power, a total may be its peak. A total above may be for a period that the rows do not reach.
    if error > _WRONG and not is_power(channels[0].unit) and not (above and _ends_early(layout, channels)):
        findings.fail(cause, "See whether rows are missing, give --value-column or --decimal")
    if error > _DOUBTFUL and not is_power(channels[0].unit):
        findings.doubt(cause)


def _totals_above(layout: Layout) -> Iterator[str]:
    cells = [part.strip() for cell in layout.body.preamble for part in re.split(r":\s", cell)]
    for title, number in pairwise(cells):
        if words.TOTAL.found_in(title) and not words.LOAD.removed_from(words.TOTAL.removed_from(title)):
            yield number


def _ends_early(layout: Layout, channels: list[Channel]) -> bool:
    texts = [part for cell in layout.body.preamble for part in (cell, *cell.split())]
    days = [seconds_of(day) for text in texts if (day := parse_stamp(text, layout.date_order or "dmy"))]
    return max(days, default=0) > span_of(channels)[1] + DAY
