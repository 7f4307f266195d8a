"""Says in words how a file was understood."""

from collections import defaultdict

from kilocast.connectors.files.cells.dates import DAY
from kilocast.connectors.files.formats.table import Table
from kilocast.connectors.files.layout.columns import listed
from kilocast.connectors.files.layout.drivers import Driver
from kilocast.connectors.files.read_plan import ReadPlan
from kilocast.connectors.files.series.meter_mapping import Channel
from kilocast.connectors.files.series.register_detection import only_rises

_DATE_ORDERS = {None: "", "dmy": "; day first", "mdy": "; month first", "ymd": "; year first"}


def describe_plan(table: Table, plan: ReadPlan) -> list[str]:
    layout = plan.layout
    time = " with ".join(map(str, layout.time.columns[: -1 if layout.day_span else None]))
    units = sorted({channel.unit or "not given" for channel in plan.kept.values()})
    facts = {
        "form": table.form
        + (f"; data from line {layout.body.first_line}" if layout.body.first_line > 2 else ""),
        "time": time + _DATE_ORDERS[layout.date_order],
        "stamps": _stamps(plan),
        "time zone": _zones(plan),
        "step": _step(plan),
        "values": _values(plan),
        "unit": ", ".join(map(_printable, units)) if layout.values else "",
        "meters": _meters(plan),
        "sums": _sums(plan),
        "drivers": ", ".join(map(_driver, layout.drivers)),
        "not used": listed(layout.unused),
    }
    return [f"{name + ':':<11}{fact}" for name, fact in facts.items() if fact]


def _printable(text: str) -> str:
    return text if text.isprintable() else repr(text)


def _stamps(plan: ReadPlan) -> str:
    if len(plan.registers) == len(plan.kept):
        return "the instants of register readings; each difference is stamped with its start"
    numbering = plan.layout.time.stamp.numbering
    if numbering and plan.edge_reason != "as told":
        return (
            "a row per day"
            if plan.layout.day_span
            else f"intervals numbered from {numbering.first} at midnight"
        )
    reason = f" ({plan.edge_reason})" if plan.edge_reason else ""
    return (
        f"interval starts{reason}" if plan.edge == "start" else f"interval ends{reason}, moved to the starts"
    )


def _zones(plan: ReadPlan) -> str:
    if plan.has_offsets:
        return "the stamps' own offsets" + (f", shown in {plan.zone}" if plan.zone else "")
    if plan.zone is None:
        return "none given; dates are taken as UTC"
    return (
        str(plan.zone) if str(plan.zone) == str(plan.file_zone) else f"{plan.file_zone}, shown in {plan.zone}"
    )


def _duration(seconds: int) -> str:
    if 27 * DAY < seconds < 32 * DAY:
        return "1 month"
    size, name = next(
        unit for unit in ((DAY, "d"), (3600, "h"), (60, "min"), (1, "s")) if seconds % unit[0] == 0
    )
    return f"{seconds // size} {name}"


def _step(plan: ReadPlan) -> str:
    if plan.step is None:
        return "unknown"
    all_stats = [channel.stats for channel in plan.kept.values()]
    others = sorted({gap for stats in all_stats for gap in stats.steady_gaps} - {plan.step})
    text = _duration(plan.step) + (f", in parts {', '.join(map(_duration, others))}" if others else "")
    if all(stats.is_regular for stats in all_stats):
        return text
    return (
        f"{text}, interpolated between uneven stamps"
        if plan.registers
        else f"about {text}; the stamps are uneven"
    )


def _values(plan: ReadPlan) -> str:
    layout = plan.layout
    if not layout.values:
        return ""
    remarks = [layout.day_span or listed(layout.values)]
    if any(layout.decimals[column.index] == "comma" for column in layout.values):
        remarks.append("decimal comma")
    if plan.registers:
        remarks.append("running totals, taken as differences")
    elif any(only_rises(one.stats) for one in plan.kept.values()):
        remarks.append("taken as they are, though they only rise (see --cumulative)")
    return "; ".join(remarks)


def _meters(plan: ReadPlan) -> str:
    meters = dict.fromkeys(channel.meter_id for channel in plan.kept.values() if channel.meter_id)
    columns = " and ".join(str(column) for column in (plan.layout.meter, plan.layout.channel) if column)
    return listed(meters, 6) + (f", from {columns}" if columns else "")


def _sums(plan: ReadPlan) -> str:
    parts: dict[str, list[Channel]] = defaultdict(list)
    for channel in plan.kept.values():
        parts[channel.meter_id].append(channel)
    sums = [
        f"{meter_id!r} = "
        + " ".join(f"{'+-'[one.sign < 0]} {one.title!r}" for one in terms).removeprefix("+ ")
        for meter_id, terms in parts.items()
        if len(terms) > 1 or terms[0].sign < 0
    ]
    return "; ".join(sums[:4]) + ("; ..." if len(sums) > 4 else "")


def _driver(driver: Driver) -> str:
    source = "" if driver.column.name == driver.name.lower() else f" from {driver.column}"
    converted = (driver.zero, driver.scale) != (0, 1)
    assumed = " (taken as °C)" if driver.name == "temperature" and not driver.unit else ""
    return _printable(driver.name) + source + (f" (converted from {driver.unit})" if converted else assumed)
