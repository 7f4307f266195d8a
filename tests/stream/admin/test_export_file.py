"""Moving a key through a file, with no broker."""

import random

import pytest

from kilocast.stream.engine import Engine
from kilocast.stream.errors import InputError
from kilocast.stream.records import Record
from kilocast.stream.settings import Settings
from tests.stream.admin.export_file import export_file, imported_engine
from tests.stream.admin.support import records_of, with_groups_and_a_region

SETTINGS = with_groups_and_a_region(Settings(model="seasonal-naive-day", horizon="3h"))
RECORDS = [(None, key, value) for key, value in records_of(SETTINGS, 0, 40)]


def process(engine, records):
    return [output for record in records for output in engine.process(Record(engine.next_offset, *record))]


def by_meter(outputs):
    return sorted(outputs, key=lambda output: output.key)


@pytest.mark.parametrize("seed", range(8))
def test_wherever_the_cut_falls_the_outputs_are_those_of_one_engine(seed):
    saved_at, exported_at = sorted(random.Random(seed).sample(range(len(RECORDS) if seed else 12), 2))
    source = Engine(SETTINGS)
    outputs = process(source, RECORDS[:saved_at])
    target, of_waiting = imported_engine(export_file(source, RECORDS[saved_at:exported_at]), SETTINGS)
    outputs += of_waiting + process(target, RECORDS[exported_at:])
    assert by_meter(outputs) == by_meter(process(Engine(SETTINGS), RECORDS))


def test_any_cut_or_changed_byte_is_refused():
    engine, choice = Engine(SETTINGS), random.Random(0)
    process(engine, RECORDS[:20])
    good = export_file(engine, RECORDS[20:25])
    for place in [*range(60), *choice.sample(range(len(good)), 100), len(good) - 1]:
        for bad in (
            good[:place],
            good[:place] + bytes([good[place] ^ 1 << choice.randrange(8)]) + good[place + 1 :],
        ):
            with pytest.raises(InputError, match="the sample"):
                imported_engine(bad, SETTINGS)
