"""Decides which meter each series feeds: adds up tariffs, and keeps import and export apart or nets them."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

from kilocast.connectors.files.cells import labels, words
from kilocast.connectors.files.cells.units import (
    is_energy,
    is_power,
    is_reactive,
    names_other_commodity,
    unit_in,
    without_unit,
)
from kilocast.connectors.files.conversion.records import Series
from kilocast.connectors.files.layout.column_roles import Layout
from kilocast.connectors.files.layout.columns import listed
from kilocast.connectors.files.options import ReadOptions
from kilocast.connectors.files.series.statistics import SeriesStats
from kilocast.stream.errors import InputError

_UNNAMED = "meter"


@dataclass
class Channel:
    """A series, and what becomes of it."""

    series: Series
    stats: SeriesStats
    title: str
    unit: str | None
    direction: labels.Direction | None
    meter_id: str = ""
    sign: int = 1
    left_out: str | None = None
    """Why it gives no readings."""


def map_to_meters(
    all_stats: dict[Series, SeriesStats], layout: Layout, options: ReadOptions
) -> dict[Series, Channel]:
    unit_above = layout.unit_above
    channels = {series: _channel(series, stats, layout, unit_above) for series, stats in all_stats.items()}
    by_meter: dict[str, list[Channel]] = defaultdict(list)
    for channel in channels.values():
        by_meter[channel.series.meter].append(channel)
    for meter, own in by_meter.items():
        kept = _without_lesser(own)
        base = meter or options.meter_name or ""
        if options.net:
            _net(kept, base or _UNNAMED)
        elif kept:
            _name(_tariffs_together(kept), base, layout)
    return channels


def _channel(series: Series, stats: SeriesStats, layout: Layout, unit_above: str | None) -> Channel:
    column = layout.body.columns[series.column] if layout.values else None
    own_title = column.title or f"column {column.index + 1}" if column else ""
    title = f"{series.channel} {own_title}".strip() if len(layout.values) > 1 else series.channel or own_title
    unit = (
        (column and column.unit)
        or unit_in(series.unit)
        or unit_in(series.channel)
        or series.unit
        or unit_above
    )
    direction = labels.direction_of(title, coded=bool(series.channel))
    return Channel(series, stats, title, unit, direction, left_out=None if stats.readings else "no value")


def _without_lesser(channels: list[Channel]) -> list[Channel]:
    """Leave out what is not this meter's load, or is the same load over again."""
    kept = [channel for channel in channels if not channel.left_out]
    as_energy = {(one.series.channel, one.series.column) for one in kept if is_energy(one.unit)}
    tests: dict[str, Callable[[Series, str | None], bool]] = {
        "reactive energy": lambda series, unit: is_reactive(unit) or labels.is_reactive_label(series.channel),
        "not electricity": lambda series, unit: (
            names_other_commodity(series.unit) or words.OTHER_COMMODITY.found_in(series.channel)
        ),
        "a total over days, among shorter intervals": lambda series, unit: series.whole_days,
        "power, given as energy too": lambda series, unit: (
            is_power(unit) and (series.channel, series.column) in as_energy
        ),
    }
    for reason, applies in tests.items():
        lesser = [channel for channel in kept if applies(channel.series, channel.unit)]
        for channel in lesser if len(lesser) < len(kept) else ():
            channel.left_out = reason
        kept = [channel for channel in kept if not channel.left_out]
    return kept


def _tariffs_together(channels: list[Channel]) -> list[list[Channel]]:
    """The channels in groups, each of which adds up to one meter."""
    families: dict[object, list[Channel]] = defaultdict(list)
    for channel in channels:
        families[channel.direction, labels.without_tariff(channel.title), channel.unit].append(channel)
    groups = []
    for family in families.values():
        tariffs = [channel for channel in family if labels.is_tariff(channel.title)]
        others = [channel for channel in family if not labels.is_tariff(channel.title)]
        # As bare titles of columns, T1 and T2 are as likely to be two transformers.
        are_clear = len(tariffs) > 1 and all(words.CLEAR_TARIFF.make_up(one.title) for one in tariffs)
        if not (family[0].direction or family[0].series.channel or are_clear):
            tariffs, others = [], family
        if tariffs and others and others[0].stats.readings >= max(one.stats.readings for one in tariffs):
            for channel in tariffs:
                channel.left_out = "a tariff's share of a total that the file gives too"
        elif tariffs:
            groups.append(tariffs)
        groups += [[channel] for channel in others]
    return groups


def _name(groups: list[list[Channel]], base: str, layout: Layout) -> None:
    if len(groups) == 1:
        names = [_sole_name(groups[0][0], layout) if not base else ""]
    else:
        by_direction = [group[0].direction for group in groups] in (
            ["import", "export"],
            ["export", "import"],
        )
        names = [_group_name(group, by_direction) for group in groups]
    if len(set(names)) < len(names):
        names = [f"{group[0].title} {group[0].series.unit}".strip() for group in groups]
    for name, group in zip(names, groups, strict=True):
        for channel in group:
            channel.meter_id = ":".join(filter(None, (base, name)))


def _sole_name(channel: Channel, layout: Layout) -> str:
    """A file's only column of load names its meter, unless the title just says what is measured."""
    if not layout.values:
        return ""
    says_quantity = channel.direction or channel.unit or words.LOAD.found_in(channel.title)
    return (
        _UNNAMED
        if says_quantity or channel.series.channel or len(layout.values) > 1
        else layout.values[0].title or _UNNAMED
    )


def _group_name(group: list[Channel], by_direction: bool) -> str:
    first = group[0]
    if by_direction and first.direction and not labels.is_market_suffix(first.title):
        return first.direction
    return (
        labels.without_tariff(first.title) if len(group) > 1 else without_unit(first.title)
    ) or first.title


def _net(channels: list[Channel], meter_id: str) -> None:
    groups = _tariffs_together(channels)
    kept = [channel for group in groups for channel in group]
    directions = [group[0].direction for group in groups]
    is_plain = len(set(directions)) == len(groups) or all(labels.is_market_suffix(one.title) for one in kept)
    if len(groups) > 1 and (None in directions or not is_plain or len({one.unit for one in kept}) > 1):
        raise InputError(
            f"--net needs one import and one export in the same unit, but found {listed(one.title for one in kept)}. "
            "Pick the two with --value-column"
        )
    for channel in kept:
        channel.meter_id = meter_id
        # Some portals give export as negative numbers already.
        channel.sign = -1 if channel.direction == "export" and channel.stats.total > 0 else 1
