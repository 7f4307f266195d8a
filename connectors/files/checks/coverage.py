"""Finds readings that would lack much of the file's span or energy."""

from collections import Counter

from kilocast.connectors.files.cells.dates import DAY
from kilocast.connectors.files.cells.numbers import is_blank
from kilocast.connectors.files.checks.findings import Findings
from kilocast.connectors.files.conversion.cell_readers import NO_VALUE
from kilocast.connectors.files.conversion.pipeline import converted
from kilocast.connectors.files.layout.columns import Column, Kind
from kilocast.connectors.files.read_plan import ReadPlan
from kilocast.connectors.files.series.channel import Channel, span_of, total_of
from kilocast.connectors.files.series.table_scan import ScannedTable
from kilocast.connectors.files.skipped import SkipLog

_MUCH = 0.25


def check_coverage(plan: ReadPlan, findings: Findings) -> None:
    if not plan.tables[0].layout.is_canonical:
        _check_no_days_among_intervals(plan, findings)
        for table in plan.scanned:
            _check_no_stand_in(table, findings)
    _check_losses(plan, findings)


def _check_no_days_among_intervals(plan: ReadPlan, findings: Findings) -> None:
    for one in plan.kept.values():
        for period, count in one.stats.long_runs.items():
            if not one.is_register and count >= 3 and (one.stats.step or DAY) < DAY:
                cause = f"{one} has a value a {period} for {count:,} {period}s, among shorter intervals"
                findings.fail(cause, "Take those rows out")


def _check_no_stand_in(table: ScannedTable, findings: Findings) -> None:
    """A column that is filled just where the load is blank holds its estimates."""
    layout = table.layout
    unused = [column for column in layout.unused if column.kind is Kind.NUMBER and len(set(column.cells)) > 5]
    if NO_VALUE not in table.skipped or not unused or layout.body.day_rows:
        return
    counts: Counter[tuple[Column, bool]] = Counter()
    for row in layout.body.rows():
        has_load = any(not is_blank(row[column.index]) for column in layout.values)
        counts.update((column, has_load) for column in unused if not is_blank(row[column.index]))
    readings = max(stats.readings for stats in table.series.values())
    for column in unused:
        if (rows := counts[column, False]) and not counts[column, True]:
            cause = f"{rows:,} rows have no load, but a number under {column}"
            findings.fail(cause, "Pick with --value-column", stops=rows > _MUCH * (rows + readings))


def _check_losses(plan: ReadPlan, findings: Findings) -> None:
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
        remedy = (
            "Give --no-cumulative if it is no running total"
            if plan.register_rules
            else "Pick its parts with --value-column"
        )
        findings.fail(cause, remedy, stops=len(losses) > _MUCH * len(plan.meters))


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
        climb = total_of(parts) if all(one.sign > 0 for one in parts) else 0.0
        expected = (end - start) / step
    if (expected - count) * step < DAY / 2:
        return None
    if count < (1 - _MUCH) * expected:
        return f"{1 - count / expected:.0%} of its span"
    return f"{1 - energy / climb:.0%} of its energy" if energy < (1 - _MUCH) * climb else None
