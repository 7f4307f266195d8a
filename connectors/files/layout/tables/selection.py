"""Finds the tables that hold the columns which the user named."""

from dataclasses import replace

from kilocast.connectors.files.layout.columns import TableBody, columns_named, no_single_column
from kilocast.connectors.files.options import ReadOptions


def tables_named(bodies: list[TableBody], options: ReadOptions) -> list[tuple[TableBody, ReadOptions]]:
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
