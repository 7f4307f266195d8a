"""Writes and reads an export file with no broker, for the stored samples of its format."""

import io

from kilocast.models.core import state
from kilocast.stream.engine import Engine
from kilocast.stream.engine.state_store import CHECKPOINT, REGION_PREFIX, Checkpoint
from kilocast.stream.engine.transfer import Role, place
from kilocast.stream.kafka.admin.state.advance import advance_key, advance_region
from kilocast.stream.kafka.admin.state.archive import ArchiveReader, ArchiveWriter, Saved, Source, Stretch
from kilocast.stream.kafka.admin.state.export import Selection
from kilocast.stream.kafka.admin.state.incoming import Incoming
from kilocast.stream.kafka.admin.state.spool import scratch_space
from kilocast.stream.records import Record


def export_file(engine, waiting=()):
    """As of a deployment of one partition. `waiting` has the time, key and value of records not yet processed."""
    file, done = io.BytesIO(), engine.next_offset
    archive = ArchiveWriter(file, Source(id="sample", whole=True, readings_topic="a", forecasts_topic="b"))
    archive.add(Stretch(partition=0, processed=done, end=done + len(waiting)))
    for key, snapshot in engine.whole_state().items():
        if key != CHECKPOINT:
            archive.add(Saved(key=key.decode(), partition=0, partitions=1), snapshot)
    for offset, record in enumerate(waiting, done):
        archive.add_record(0, Role.WAITING, Record(offset, *record))
    archive.finish()
    return file.getvalue()


def imported_engine(data, settings):
    """An engine with the file's meters, as an import leaves them, and the outputs of the records that waited."""
    with scratch_space() as scratch:
        incoming = Incoming(ArchiveReader(io.BytesIO(data), "the sample"), scratch, Selection())
        entries = {
            key: advance_region(settings, incoming, key, 0, False) for key in incoming.listed(REGION_PREFIX)
        }
        outputs = []
        for key in incoming.listed():
            entries[key], made = advance_key(settings, incoming, key, [0], False, False)
            outputs += made
    snapshots = {key: place(entry, 0) for key, entry in entries.items() if entry}
    snapshots[CHECKPOINT] = state.dumps(Checkpoint(keys=len(snapshots)))
    return Engine.restore(settings, 0, snapshots.items()), outputs
