"""Says in words how a file was understood."""

from collections import defaultdict

from kilocast.connectors.files.cells.dates import DAY
from kilocast.connectors.files.flow.channels import Channel
from kilocast.connectors.files.flow.meaning import only_rises
from kilocast.connectors.files.forms.table import Table
from kilocast.connectors.files.layout.columns import listed
from kilocast.connectors.files.layout.drivers import Driver
from kilocast.connectors.files.understanding import Understanding

_DATE_ORDERS = {None: "", "dmy": "; day first", "mdy": "; month first", "ymd": "; year first"}


def summarise(table: Table, file: Understanding) -> list[str]:
    layout = file.layout
    time = " with ".join(map(str, layout.time.columns[: -1 if layout.day_span else None]))
    units = sorted({channel.unit or "not given" for channel in file.kept.values()})
    facts = {
        "form": table.form
        + (f"; data from line {layout.grid.first_line}" if layout.grid.first_line > 2 else ""),
        "time": time + _DATE_ORDERS[layout.date_order],
        "stamps": _stamps(file),
        "time zone": _zones(file),
        "step": _step(file),
        "values": _values(file),
        "unit": ", ".join(map(_printable, units)) if layout.values else "",
        "meters": _meters(file),
        "sums": _sums(file),
        "drivers": ", ".join(map(_driver, layout.drivers)),
        "not used": listed(layout.unused),
    }
    return [f"{name + ':':<11}{fact}" for name, fact in facts.items() if fact]


def _printable(text: str) -> str:
    return text if text.isprintable() else repr(text)


def _stamps(file: Understanding) -> str:
    if len(file.registers) == len(file.kept):
        return "the instants of register readings; each difference is stamped with its start"
    numbering = file.layout.time.stamp.numbering
    if numbering and file.edge_reason != "as told":
        return (
            "a row per day"
            if file.layout.day_span
            else f"intervals numbered from {numbering.first} at midnight"
        )
    reason = f" ({file.edge_reason})" if file.edge_reason else ""
    return (
        f"interval starts{reason}" if file.edge == "start" else f"interval ends{reason}, moved to the starts"
    )


def _zones(file: Understanding) -> str:
    if file.has_offsets:
        return "the stamps' own offsets" + (f", shown in {file.zone}" if file.zone else "")
    if file.zone is None:
        return "none given; dates are taken as UTC"
    return (
        str(file.zone) if str(file.zone) == str(file.file_zone) else f"{file.file_zone}, shown in {file.zone}"
    )


def _duration(seconds: int) -> str:
    if 27 * DAY < seconds < 32 * DAY:
        return "1 month"
    size, name = next(
        unit for unit in ((DAY, "d"), (3600, "h"), (60, "min"), (1, "s")) if seconds % unit[0] == 0
    )
    return f"{seconds // size} {name}"


def _step(file: Understanding) -> str:
    if file.step is None:
        return "unknown"
    courses = [channel.course for channel in file.kept.values()]
    others = sorted({gap for course in courses for gap in course.steady_gaps} - {file.step})
    text = _duration(file.step) + (f", in parts {', '.join(map(_duration, others))}" if others else "")
    if all(course.is_regular for course in courses):
        return text
    return (
        f"{text}, interpolated between uneven stamps"
        if file.registers
        else f"about {text}; the stamps are uneven"
    )


def _values(file: Understanding) -> str:
    layout = file.layout
    if not layout.values:
        return ""
    remarks = [layout.day_span or listed(layout.values)]
    if any(layout.decimals[column.index] == "comma" for column in layout.values):
        remarks.append("decimal comma")
    if file.registers:
        remarks.append("running totals, taken as differences")
    elif any(only_rises(one.course) for one in file.kept.values()):
        remarks.append("taken as they are, though they only rise (see --cumulative)")
    return "; ".join(remarks)


def _meters(file: Understanding) -> str:
    meters = dict.fromkeys(channel.meter_id for channel in file.kept.values() if channel.meter_id)
    columns = " and ".join(str(column) for column in (file.layout.meter, file.layout.channel) if column)
    return listed(meters, 6) + (f", from {columns}" if columns else "")


def _sums(file: Understanding) -> str:
    parts: dict[str, list[Channel]] = defaultdict(list)
    for channel in file.kept.values():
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
