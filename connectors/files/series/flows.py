"""Finds the channels that are parts of one flow: its tariffs, its phases, or its tables for successive periods."""

import re
from collections import defaultdict
from collections.abc import Callable

from kilocast.connectors.files.cells import labels, words
from kilocast.connectors.files.series.channel import Channel, Flow, leave_out, span_of, total_of


def group_into_flows(channels: list[Channel]) -> list[Flow]:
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
            flows += _parts_or_total(parts, others)
    # Some number their tariffs, as in `Electricity 1 (low tariff)`. Meters are numbered too, but run at once.
    for family in _families(
        alone, lambda title: re.sub(r" ?(?<!\d)[1-6](?!\d)", "", labels.without_part(title))
    ):
        flows += [family] if _are_numbered_tariffs(family) else [[one] for one in family]
    flows.sort(key=lambda flow: channels.index(flow[0]))
    return _periods_joined(flows) if len(flows) < 100 else flows


def _families(channels: list[Channel], common: Callable[[str], str]) -> list[list[Channel]]:
    families: dict[object, list[Channel]] = defaultdict(list)
    for one in channels:
        families[one.direction, common(one.title), one.unit, one.is_register, one.series.is_coarse].append(
            one
        )
    return list(families.values())


def _are_parts(parts: list[Channel], others: list[Channel]) -> bool:
    """As bare titles, T1 and T2 are as likely to be two transformers, and L1 and L2 two lines."""
    if not parts or len(parts) + len(others) < 2:
        return False
    first = parts[0]
    if (
        len({words.plain_words(one.title) for one in parts}) == 1 < len(parts)
        and parts[1].title == first.title
    ):
        return False
    if first.direction or first.series.channel:
        return True
    if all(one.is_phase for one in parts):
        return len(parts) == 3 or (
            len(parts) == 2 and not re.fullmatch(r"l ?\d", words.plain_words(first.title))
        )
    return len(parts) > 1 and all(words.CLEAR_TARIFF.found_in(one.title) for one in parts)


def _parts_or_total(parts: list[Channel], others: list[Channel]) -> list[Flow]:
    """A total stands for its parts, unless it has fewer readings or less energy than they have."""
    flows = [[one] for one in others]
    if not others:
        return [parts]
    total, readings = others[0], max(one.stats.readings for one in parts)
    if total.stats.readings >= readings and not total_of(parts) > 1.05 * total_of([total]) >= 0:
        leave_out(parts, "a part of a total that the file gives too")
        return flows
    if not total_of([total]):
        leave_out([total], "a total that is always 0")
        return [parts, *flows[1:]]
    return [parts, *flows]


def _are_numbered_tariffs(family: list[Channel]) -> bool:
    if len(family) < 2 or len({one.title for one in family}) < len(family):
        return False
    if all(words.CLEAR_TARIFF.found_in(one.title) for one in family):
        return len({words.CLEAR_TARIFF.matches(one.title) for one in family}) == len(family)
    quantities = [re.sub(r"\d", "", labels.without_part(one.title)) for one in family]
    busy = [one.stats.rises if one.is_register else one.stats.readings - one.stats.zeros for one in family]
    first, last = span_of(family)
    room = (last - first) / (family[0].stats.step or 1) + 1
    run_together = all(one.stats.span > (last - first) / 4 for one in family)
    return all(map(labels.says_only_load, quantities)) and run_together and sum(busy) <= 1.1 * room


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
    are_intervals = all((each.stats.step or 0) <= 3600 for each in (one, two))
    return are_alike and are_intervals and (last < other_first or other_last < first)
