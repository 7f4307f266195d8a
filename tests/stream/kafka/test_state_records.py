import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kilocast.stream.errors import SnapshotError
from kilocast.stream.kafka.worker.state_records import PART_BYTES, StateWriter, entry_keys, take_entry

KEYS = st.sampled_from([b"a", b"1/a", b"0/", b"", b"\xff"])
SIZES = st.sampled_from([None, 0, 1, PART_BYTES, PART_BYTES + 1, 3 * PART_BYTES])


def compact(log, records):
    for key, value in records:
        log[key] = value
    return {key: value for key, value in log.items() if value is not None}


def entries(log, partitions=6):
    return {key: take_entry(log, key, partitions) for key in entry_keys(log)}


def test_the_stored_layout_stays_readable():
    stored = {
        b"0/plant": bytes.fromhex("01 00000002 00000006 cbf43926") + b"12345",
        b"1/plant": bytes.fromhex("01 00000002 00000006 cbf43926") + b"6789",
    }
    assert entries(stored) == {b"plant": b"123456789"}


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.tuples(KEYS, SIZES, st.booleans()), max_size=8))
def test_the_latest_entries_come_back_and_no_part_is_left_over(writes):
    log, expected, writer = {}, {}, StateWriter(6)
    for number, (key, size, new_owner) in enumerate(writes):
        writer = StateWriter(6, log) if new_owner else writer
        value = None if size is None else bytes([number]) * size
        log = compact(log, writer.records([(key, value)]))
        expected = compact(expected, [(key, value)])
    assert all(len(value) < 1_000_000 for value in log.values())
    assert entries(log) == expected
    assert log == {}


@settings(derandomize=True, deadline=None)
@given(st.binary(max_size=40))
def test_arbitrary_bytes_are_refused_by_name(value):
    with pytest.raises(SnapshotError):
        entries({b"0/plant": value})


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda log: log.pop(b"1/plant"), "'plant' is damaged"),
        (lambda log: log.update({b"1/plant": log[b"1/plant"][:-1] + b"!"}), "'plant' is damaged"),
        (lambda log: log.update({b"0/plant": b"\x02" + log[b"0/plant"][1:]}), "newer version"),
    ],
)
def test_damage_is_named(spoil, message):
    log = dict(StateWriter(6).records([(b"plant", bytes(PART_BYTES + 5))]))
    spoil(log)
    with pytest.raises(SnapshotError, match=message):
        entries(log)
