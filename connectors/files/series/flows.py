"""Finds the channels that are parts of one flow: its tariffs, its phases, or its tables for successive periods."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable
from itertools import pairwise

from kilocast.connectors.files.cells import labels, words
from kilocast.connectors.files.cells.numbers import parse_number
from kilocast.connectors.files.checks.findings import Findings
from kilocast.connectors.files.series.channel import Channel, Flow, leave_out, span_of, total_of

_MOST_TARIFFS = 6
_PART_OF_TOTAL = "a part of a total that the file gives too"


def group_into_flows(channels: list[Channel], findings: Findings) -> list[Flow]:
    """The channels are those of one meter, or the columns of a file that has a column for each."""
    if not any(re.search(r"\b(l|phase) ?[4-9d]\b", words.plain_words(one.title)) for one in channels):
        for channel in channels:
            channel.is_phase = labels.is_phase(channel.title)
    flows: list[Flow] = []
    alone: list[Channel] = []
    for family in _families(channels, labels.without_part):
        parts = [one for one in family if one.is_phase or labels.is_tariff(one.title)]
        others = [one for one in family if one not in parts]
        if not _are_parts(parts, others):
            alone += family
        else:
            flows += _parts_or_total(parts, others, findings)
    totals = [one for one in alone if words.TOTAL.found_in(one.title) and not labels.name_in(one.title)]
    rest = [one for one in alone if one not in totals and one.direction != "export"]
    if totals and _are_tariffs_of(totals[0], rest):
        leave_out(rest, _PART_OF_TOTAL)
    # Some number their tariffs, as in `Electricity 1 (low tariff)`. Meters are numbered too, but run at once.
    for family in _families([one for one in alone if not one.left_out], _without_number):
        flows += [family] if _are_numbered_tariffs(family) else [[one] for one in family]
    places = {channel: place for place, channel in enumerate(channels)}
    flows.sort(key=lambda flow: places[flow[0]])
    return _periods_joined(flows) if len(flows) < 100 else flows


def _families(channels: list[Channel], common: Callable[[str], str]) -> list[list[Channel]]:
    families: dict[object, list[Channel]] = defaultdict(list)
    for one in channels:
        kind = one.direction, one.unit, one.is_register, one.series.is_coarse
        families[kind, common(one.title)].append(one)
    return list(families.values())


def _without_number(title: str) -> str:
    return re.sub(r" ?(?<!\d)[1-6](?!\d)", "", labels.without_part(title))


def _are_parts(parts: list[Channel], others: list[Channel]) -> bool:
    """As bare titles, T1 and T2 are as likely to be two transformers, and L1 and L2 two lines."""
    if not parts or len(parts) + len(others) < 2:
        return False
    first = parts[0]
    if len({one.title for one in parts}) < len(parts):
        return False
    if first.direction or first.series.channel:
        return True
    if all(one.is_phase for one in parts):
        return len(parts) == 3 or (
            len(parts) == 2 and not re.fullmatch(r"l ?\d", words.plain_words(first.title))
        )
    return len(parts) > 1 and all(words.CLEAR_TARIFF.found_in(one.title) for one in parts)


def _parts_or_total(parts: list[Channel], others: list[Channel], findings: Findings) -> list[Flow]:
    """A total stands for its parts, unless it has fewer readings. It may hold a tariff that is not listed."""
    flows = [[one] for one in others]
    if not others or others[0].stats.readings < max(one.stats.readings for one in parts):
        return [parts, *flows]
    whole, of_parts = total_of(flows[0]), total_of(parts)
    if of_parts and not whole:
        leave_out(flows[0], "a total that is always 0")
        return [parts, *flows[1:]]
    if of_parts > 1.05 * whole > 0:
        cause = f"{others[0]} comes to {whole:,.6g}, but its parts, such as {parts[0]}, to {of_parts:,.6g}"
        findings.fail(cause, "Pick with --value-column")
    leave_out(parts, _PART_OF_TOTAL)
    return flows


def _are_numbered_tariffs(family: list[Channel]) -> bool:
    if not 2 <= len(family) <= _MOST_TARIFFS or len({one.title for one in family}) < len(family):
        return False
    if all(words.CLEAR_TARIFF.found_in(one.title) for one in family):
        return len({words.CLEAR_TARIFF.matches(one.title) for one in family}) == len(family)
    quantities = [re.sub(r"\d", "", labels.without_part(one.title)) for one in family]
    return all(
        labels.says_only_load(one) or words.TARIFF_PERIOD.make_up(one) for one in quantities
    ) and _take_turns(family)


def _take_turns(channels: list[Channel]) -> bool:
    """Whether these columns are busy one at a time: in the first rows, and by their counts in the whole file."""
    first = channels[0]
    if len({one.column for one in channels}) < len(channels) or any(
        one.layout is not first.layout for one in channels
    ):
        return False
    rows = [
        [parse_number(row[one.series.column]) or 0 for one in channels] for row in first.layout.body.sample
    ]
    if first.is_register:
        rows = [[later - earlier for earlier, later in zip(*pair, strict=True)] for pair in pairwise(rows)]
    at_once = Counter(min(sum(map(bool, row)), 2) for row in rows)
    busy = sum(
        one.stats.rises if one.is_register else one.stats.readings - one.stats.zeros for one in channels
    )
    start, end = span_of(channels)
    # Two registers both rise in the interval in which the tariff changes.
    slack = 0.15 if first.is_register else 0.01
    return at_once[2] <= slack * at_once[1] and busy <= (1 + slack) * (
        (end - start) / (first.stats.step or 1) + 1
    )


def _are_tariffs_of(total: Channel, others: list[Channel]) -> bool:
    """In any language, a few columns that take turns and make up a total are its tariffs."""
    are_bare = any(re.fullmatch(r"t ?\d", words.plain_words(one.title)) for one in others)
    if are_bare or len(others) > _MOST_TARIFFS or sum(bool(total_of([one])) for one in others) < 2:
        return False
    return math.isclose(total_of(others), total_of([total]), rel_tol=0.002) and _take_turns(others)


def _periods_joined(flows: list[Flow]) -> list[Flow]:
    """One quantity in a table or a column for each period, as when its step changed."""
    joined: list[Flow] = []
    for flow in flows:
        earlier = next((other for other in joined if _carries_on(flow, other)), None)
        if earlier is None:
            joined.append(flow)
        else:
            earlier += flow
    return joined


def _carries_on(flow: Flow, other: Flow) -> bool:
    one, two = flow[0], other[0]
    if (one.direction, one.unit, one.is_register) != (two.direction, two.unit, two.is_register):
        return False
    (first, last), (other_first, other_last) = span_of(flow), span_of(other)
    are_alike = one.title == two.title or all(labels.says_only_load(each.title) for each in (one, two))
    are_alike |= one.layout is not two.layout and one.direction is not None
    are_intervals = all((each.stats.step or 0) <= 3600 for each in (one, two))
    return are_alike and are_intervals and (last < other_first or other_last < first)
