"""Holds each column's sum against the totals that the file gives of it: below it, above it, or for each day."""

import re
from collections import defaultdict
from itertools import pairwise

from kilocast.connectors.files.cells import words
from kilocast.connectors.files.cells.dates import DAY, parse_stamp
from kilocast.connectors.files.cells.numbers import parse_number
from kilocast.connectors.files.cells.units import is_energy, is_power, suffix_of
from kilocast.connectors.files.checks.findings import Findings
from kilocast.connectors.files.conversion.records import seconds_of
from kilocast.connectors.files.layout.column_roles import Layout
from kilocast.connectors.files.read_plan import ReadPlan
from kilocast.connectors.files.series.channel import Channel, span_of

# Totals are rounded, or are for a billing period that is a day off.
_DOUBTFUL, _WRONG = 0.01, 0.08


def check_stated_totals(plan: ReadPlan, findings: Findings) -> None:
    by_column = defaultdict(list)
    for channel in plan.channels.values():
        if channel.column and channel.stats.readings and not channel.layout.is_canonical:
            by_column[channel.column].append(channel)
    for column, channels in by_column.items():
        first, layout = channels[0], channels[0].layout
        # Under a column of power, a total may be its peak.
        if all(one.left_out for one in channels) or first.is_register or is_power(first.unit):
            continue
        rows = plan.scanned[layout.number].skipped.total_rows
        day_totals = layout.body.day_rows.totals if layout.body.day_rows else []
        within = day_totals or [cells[column.index] for cells in rows]
        numbers = (
            parse_number(text.removesuffix(suffix_of(text)), layout.decimals[column.index])
            for text in within or _totals_above(layout)
        )
        if (stated := list(filter(None, numbers))) and (
            error := _error(stated, channels, bool(day_totals))
        ) > _DOUBTFUL:
            whole = sum(one.stats.total for one in channels)
            findings.fail(
                f"{column} sums to {whole:,.6g}, but the file gives its total as {sum(stated):,.6g}",
                "See whether rows are missing, pick with --value-column or --decimal",
                stops=error > _WRONG and (bool(within) or not _ends_early(layout, channels)),
            )


def _error(stated: list[float], channels: list[Channel], are_daily: bool) -> float:
    """The least share by which they differ, over all that the totals may be totals of."""
    first = channels[0]
    claims = [sum(stated)]
    if len(stated) > 1 and not are_daily:
        # Beside those of each day or page, there may be one of them all.
        claims += [sum(stated) / 2, stated[0], stated[-1]]
    sums = [sum(one.stats.total for one in channels), *(one.stats.total for one in channels[:10])]
    hours = [1] if is_energy(first.unit) else [1, (first.stats.step or 3600) / 3600]
    own = [total * scale * factor for total in sums for scale in (1, 1e3, 1e-3) for factor in hours]
    return min(abs(claim - total) / max(abs(claim), abs(total), 1e-9) for claim in claims for total in own)


def _totals_above(layout: Layout) -> list[str]:
    """Such as `Total usage: 412.5`. With several columns of load, it could be of any."""
    preamble = layout.body.preamble if len(layout.values) == 1 else []
    cells = [part.strip() for cell in preamble for part in re.split(r":\s", cell)]
    return [
        number
        for title, number in pairwise(cells)
        if words.SUM.found_in(title) and not words.LOAD.removed_from(words.SUM.removed_from(title))
    ]


def _ends_early(layout: Layout, channels: list[Channel]) -> bool:
    """Whether the lines above the header name a day that the rows do not reach, so that their total may too."""
    texts = [part for cell in layout.body.preamble for part in (cell, *cell.split())]
    days = [seconds_of(day) for text in texts if (day := parse_stamp(text, layout.date_order or "dmy"))]
    return max(days, default=0) > span_of(channels)[1] + DAY
