"""Opens a file of readings: works out what it means, or says which flag would settle that."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from zoneinfo import ZoneInfo

from kilocast.connectors.files.conversion.channel_sums import added_up
from kilocast.connectors.files.conversion.interval_starts import at_interval_starts
from kilocast.connectors.files.conversion.records import Record, read_records
from kilocast.connectors.files.conversion.register_differences import differences
from kilocast.connectors.files.conversion.time_sort import in_time_order
from kilocast.connectors.files.description import describe_plan
from kilocast.connectors.files.formats import errors_named, open_table
from kilocast.connectors.files.options import ReadOptions
from kilocast.connectors.files.read_plan import make_read_plan
from kilocast.connectors.files.skipped import SkipLog
from kilocast.connectors.rows import Row
from kilocast.stream.errors import InputError


class ReadingsFile:
    """A file's readings in time order. It can be read again and again, and sent to other processes."""

    def __init__(self, path: Path | str, options: ReadOptions) -> None:
        self._name = "standard input" if str(path) == "-" else str(path)
        with self._errors_named():
            table = open_table(path, options)
            self._plan = make_read_plan(table, options)
        self._description = describe_plan(table, self._plan)
        units = {channel.unit for channel in self._plan.kept.values()}
        zone = self._plan.zone
        self.unit: str | None = units.pop() if len(units) == 1 else None
        """The unit of every value, such as kWh, if the file names one."""
        self.step: int | None = self._plan.step
        """The usual seconds from one reading of a meter to the next."""
        self.timezone: str | None = zone.key if isinstance(zone, ZoneInfo) else None
        self.drivers: tuple[str, ...] = tuple(driver.name for driver in self._plan.layout.drivers)
        """The drivers that the file has, with the user's own as `extras.name`."""
        self.is_converted = bool(self._plan.registers) or self._plan.edge == "end"
        """Whether running totals or end stamps were turned into intervals and their starts."""
        self.progress = 0.0
        """How far the current pass has come, from 0 to 1."""
        self.skipped = SkipLog()
        """What gave no reading, by reason. It is complete once a pass has ended."""

    def describe(self) -> list[str]:
        """How the file was understood, in lines for the user."""
        return list(self._description)

    def __iter__(self) -> Iterator[Row]:
        self.progress, self.skipped = 0.0, SkipLog()
        meter_ids = {series: channel.meter_id for series, channel in self._plan.kept.items()}
        shares_drivers = len(self._plan.layout.values) > 1
        share = 1 / self._plan.expected_rows
        with self._errors_named():
            for count, (_, stamp, series, value, drivers, _) in enumerate(self._records()):
                if not count & 255:
                    self.progress = min(count * share, 1.0)
                # The columns of one row share its drivers, and a user may change those of one reading.
                fields = meter_ids[series], stamp, value, dict(drivers) if shares_drivers else drivers
                yield tuple.__new__(Row, fields)
        self.progress = 1.0

    def _records(self) -> Iterator[Record]:
        plan, skipped = self._plan, self.skipped
        records = read_records(plan.layout, plan.layout.drivers, skipped)
        if len(plan.kept) < len(plan.channels):
            records = self._of_kept_channels(records)
        records = at_interval_starts(records, plan.stampings, plan.file_zone, plan.zone, skipped)
        if not plan.in_order:
            records = in_time_order(records)
        if plan.registers:
            all_stats = {series: plan.kept[series].stats for series in plan.registers}
            # An interval is known only once it has ended, and so comes out after readings that began later.
            records = in_time_order(differences(records, all_stats, skipped))
        return added_up(records, plan.kept, plan.registers, skipped) if plan.has_sums else records

    def _of_kept_channels(self, records: Iterator[Record]) -> Iterator[Record]:
        for record in records:
            if (reason := self._plan.channels[record[2]].left_out) is None:
                yield record
            elif record[3] is not None:
                self.skipped.add(reason, record[5])

    @contextmanager
    def _errors_named(self) -> Iterator[None]:
        try:
            with errors_named(self._name):
                yield
        except KeyError:
            if hasattr(self, "_plan"):
                raise InputError(f"{self._name}: the file changed while it was being read") from None
            raise


def open_readings(path: Path | str, options: ReadOptions = ReadOptions()) -> ReadingsFile:  # noqa: B008
    """Open a file of readings in any supported form, or standard input for "-".

    The whole file is looked through once here, so that `InputError` comes before the first reading.
    """
    return ReadingsFile(path, options)
