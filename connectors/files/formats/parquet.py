"""Parquet, through pyarrow, which is an optional dependency."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from kilocast.connectors.files.formats.source import Source, check_expansion
from kilocast.connectors.files.formats.table import Line, Table, cell_text
from kilocast.stream.errors import InputError
from kilocast.stream.extras import needs_extra


def parquet_table(source: Source) -> Table:
    return Table(partial(_lines, source), "Parquet", titled=True)


def _lines(source: Source) -> Iterator[Line]:
    with needs_extra("parquet", "reading Parquet"):
        import pyarrow
        import pyarrow.parquet
    try:
        with source.open() as data:
            file = pyarrow.parquet.ParquetFile(data)
            check_expansion(source.path.stat().st_size, _unpacked_size(file.metadata))
            yield 0, file.schema_arrow.empty_table().flatten().column_names
            number = 0
            for batch in file.iter_batches(batch_size=4096):
                columns = pyarrow.Table.from_batches([batch]).flatten().columns
                for cells in zip(*map(_texts, columns), strict=True):
                    number += 1
                    yield number, list(cells)
    except (pyarrow.ArrowException, OSError, OverflowError, UnicodeError) as error:
        raise InputError(f"the Parquet file is damaged ({error})") from None


def _unpacked_size(metadata: Any) -> int:
    # Runs of one value take next to no bytes even when unpacked, so the rows count too.
    stored = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
    return int(max(stored, metadata.num_rows))


def _texts(column: Any) -> list[str]:
    if column.type == "float":
        # By way of text, or a 32-bit 0.1 would come out as 0.10000000149.
        column = column.cast("string").cast("double")
    return [cell_text(value) for value in column.to_pylist()]
