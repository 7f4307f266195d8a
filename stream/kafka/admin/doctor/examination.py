"""Runs the doctor's checks in the order in which a reading passes through a deployment."""

from collections.abc import Iterable, Iterator

from kafka.errors import KafkaError

from kilocast.stream.errors import SnapshotError
from kilocast.stream.kafka.admin.doctor import access, traffic
from kilocast.stream.kafka.admin.doctor.findings import Finding
from kilocast.stream.kafka.admin.doctor.samples import Sampler
from kilocast.stream.kafka.admin.doctor.stored import StoredMeters, check_fit
from kilocast.stream.kafka.admin.doctor.story import Story
from kilocast.stream.kafka.admin.doctor.workers import check_workers, has_workers_settings
from kilocast.stream.kafka.admin.log_reader import LogReader
from kilocast.stream.kafka.admin.state.partitions import PartitionStatus, survey
from kilocast.stream.kafka.admin.state.spool import scratch_space
from kilocast.stream.kafka.clients import explained, refusal
from kilocast.stream.settings import Settings

# A subject, and what was found about it.
Section = tuple[str, Iterable[Finding]]


def examine(
    settings: Settings, meter_id: str | None, window: int, full: bool
) -> Iterator[tuple[str, Finding]]:
    """Findings with their subjects, as they are made. Rejects of the last `window` seconds are a problem."""
    connection = access.check_connection(settings)
    yield "connection", connection
    if connection.level == "problem":
        return
    try:
        with LogReader(settings) as reader, scratch_space() as scratch:
            sampler = Sampler(reader, scratch, full)
            for subject, findings in _sections(settings, sampler, meter_id, window):
                yield from ((subject, finding) for finding in findings)
    except KafkaError as error:
        why = refusal(settings, error) or f"Kafka failed: {explained(error)}"
        yield "connection", Finding("problem", f"the rest could not be checked, as {why}")
    except SnapshotError as error:
        yield "state", Finding("problem", str(error))


def _sections(settings: Settings, sampler: Sampler, meter_id: str | None, window: int) -> Iterator[Section]:
    reader = sampler.reader
    yield "rights", access.check_rights(settings, reader)
    yield "topics", access.check_topics(settings, reader)
    if not sampler.counts:
        return
    statuses = survey(reader)
    yield "workers", check_workers(settings, reader, statuses)
    if meter_id is None:
        yield from _of_the_fleet(settings, sampler, statuses, window)
    else:
        story = Story(settings, sampler, statuses, meter_id)
        yield "readings", story.check_readings()
        yield "rejects", story.check_rejects(window)
        yield "state", check_fit(statuses, sampler.counts.get("readings", 0))
        yield "state", story.check_state(bool(has_workers_settings(settings, statuses)))
        yield "forecast", story.check_forecast()
    if sampler.partial:
        text = f"only the last records were read of {', '.join(map(settings.topic, sorted(sampler.partial)))}"
        yield "sample", [Finding("note", text, "--full reads them all.")]


def _of_the_fleet(
    settings: Settings, sampler: Sampler, statuses: list[PartitionStatus], window: int
) -> Iterator[Section]:
    arrivals = traffic.read_arrivals(settings, sampler, statuses)
    yield "readings", traffic.check_readings(settings, arrivals)
    yield "rejects", traffic.check_rejects(sampler.newest("rejects"), window, sampler)
    yield "state", check_fit(statuses, sampler.counts.get("readings", 0))
    stored = StoredMeters(settings, sampler, statuses)
    yield "state", stored.check_snapshots()
    if "readings" in sampler.counts:
        # Where the state was read whole, it knows better: a meter may have been moved or erased since.
        lately = arrivals.lately if "state" in sampler.partial else {}
        yield "hashing", stored.check_splits(arrivals.waiting, lately)
    yield "settings", stored.check_costs(bool(has_workers_settings(settings, statuses)))
    yield "forecasts", traffic.check_forecasts(settings, sampler, arrivals)
