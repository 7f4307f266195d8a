"""Finds the tables of a file, and passes once over each."""

from dataclasses import dataclass, replace

from kilocast.connectors.files.cells.dates import has_date
from kilocast.connectors.files.conversion.records import GARBLED, read_records
from kilocast.connectors.files.conversion.time_sort import in_time_order
from kilocast.connectors.files.formats.table import Table
from kilocast.connectors.files.layout.column_roles import Layout, find_layout
from kilocast.connectors.files.layout.columns import TableBody, columns_named, no_single_column
from kilocast.connectors.files.layout.header import find_body
from kilocast.connectors.files.layout.tables.side_by_side import tables_side_by_side
from kilocast.connectors.files.layout.tables.stacked import stacked_tables
from kilocast.connectors.files.layout.value_columns import NoLoadError
from kilocast.connectors.files.options import ReadOptions
from kilocast.connectors.files.series.statistics import TableStats, collect_stats
from kilocast.connectors.files.skipped import SkipLog
from kilocast.stream.errors import InputError


@dataclass
class ScannedTable:
    layout: Layout
    stats: TableStats
    skipped: SkipLog


def scan_tables(file: Table, options: ReadOptions) -> tuple[list[ScannedTable], list[str]]:
    """The tables with readings, and why each other is passed over.

    Most files are one table, so the search for more waits until some rows do not fit the first.
    """
    try:
        body = find_body(file)
        found = _scan_all([body], file, options)
    except InputError:
        if not (bodies := stacked_tables(file)):
            raise
    else:
        misfits = any(map(_has_misfits, found[0]))
        if not (misfits or sum(map(has_date, body.preamble)) > 4) or not (bodies := stacked_tables(file)):
            return found
    return _scan_all(bodies, file, options)


def _has_misfits(table: ScannedTable) -> bool:
    """More than the few lines of a footer."""
    garbled = [table.skipped[reason] for reason in GARBLED if reason in table.skipped]
    return any(entry.count > 3 or entry.lines[0] < table.stats.last_line for entry in garbled)


def _scan_all(
    bodies: list[TableBody], file: Table, options: ReadOptions
) -> tuple[list[ScannedTable], list[str]]:
    chosen = _tables_named([part for body in bodies for part in tables_side_by_side(body)], options)
    most_rows = max(len(body.sample) for body, _ in chosen)
    tables: list[ScannedTable] = []
    passed_over = []
    for body, own_options in chosen:
        try:
            tables.append(_scan(find_layout(body, file, own_options, len(tables))))
        except InputError as error:
            if len(chosen) == 1:
                raise
            passed_over.append(f"{body}: {error}")
            # A summary or a list of prices may well be unreadable.
            if len(body.sample) > most_rows / 4 and not isinstance(error, NoLoadError):
                raise InputError(f"{passed_over[-1]}. Or pick another table with --value-column") from None
    if not tables:
        raise InputError(passed_over[0])
    return tables, [reason.partition(". ")[0] for reason in passed_over]


def _scan(layout: Layout) -> ScannedTable:
    skipped = SkipLog()
    unsure = [driver for driver in layout.drivers if driver.name == "temperature" and driver.unit is None]
    found = collect_stats(read_records(layout, unsure, skipped))
    readings = sum(stats.readings for stats in found.series.values())
    garbled = {reason: skipped[reason] for reason in GARBLED if reason in skipped}
    if not readings or sum(entry.count for entry in garbled.values()) > 5 + readings / 4:
        causes = "; ".join(f"{reason}: {entry}" for reason, entry in (garbled or skipped).items())
        raise InputError(
            f"{'too many rows are unreadable' if readings else 'it has no readings'}. {causes}".strip()
        )
    if found.too_warm > 0.02:
        raise InputError(
            f"{unsure[0].column} names no unit, and much of it is too warm for °C. "
            "Give --temperature-unit F or --temperature-unit C"
        )
    if found.is_shuffled:
        found.series = collect_stats(in_time_order(read_records(layout, [], SkipLog()))).series
    return ScannedTable(layout, found, skipped)


def _tables_named(bodies: list[TableBody], options: ReadOptions) -> list[tuple[TableBody, ReadOptions]]:
    """Each table to read, with only the names of its own columns, so that a column keeps its table's stamps."""
    if len(bodies) == 1:
        return [(bodies[0], options)]
    values = _by_table(bodies, options.value_columns, "--value-column")
    times = _by_table(bodies, options.time_columns, "--time-column")
    extras = _by_table(bodies, options.extras, "--extra")
    meters = _by_table(bodies, tuple(filter(None, [options.meter_column])), "--meter-column")
    wanted = values if options.value_columns else times if options.time_columns else None
    return [
        (
            body,
            replace(
                options,
                value_columns=tuple(filter(None, values[place])),
                time_columns=times[place],
                extras=extras[place],
                meter_column=next(iter(meters[place]), None),
            ),
        )
        for place, body in enumerate(bodies)
        if wanted is None or wanted[place]
    ]


def _by_table(bodies: list[TableBody], names: tuple[str, ...], flag: str) -> list[tuple[str, ...]]:
    """The names that each table answers to. Its label names all of it, which gives an empty name."""
    columns = [column for body in bodies for column in body.columns]
    found: list[tuple[str, ...]] = [()] * len(bodies)
    for name in names:
        named = columns_named(columns, name)
        labelled = [
            body for body in bodies if flag == "--value-column" and name.casefold() in body.label.casefold()
        ]
        if not (named or labelled) or (flag == "--value-column" and len({one.number for one in named}) > 1):
            raise no_single_column(flag, name, columns)
        for place, body in enumerate(bodies):
            if any(column in named for column in body.columns) or (not named and body in labelled):
                found[place] += (name if named else "",)
    return found
