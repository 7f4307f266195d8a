"""Record batches built by hand, with every liberty that the format leaves, and a way to hand them to a broker."""

import gzip
import random
import struct
import time
from typing import NamedTuple

import crc32c
import lz4.frame
import snappy
import zstandard
from kafka import TopicPartition
from kafka.codec import snappy_encode
from kafka.protocol.producer import ProduceRequest
from kafka.record.memory_records import MemoryRecords

from kilocast.stream.kafka.fetching import TolerantFetcher

PLAIN, GZIP, SNAPPY, LZ4, ZSTD = range(5)


def varint(number, pad=0):
    """`pad` adds bytes that change nothing."""
    number, digits = (number << 1) ^ (number >> 63), []
    while number or not digits:
        number, digit = divmod(number, 128)
        digits.append(digit)
    digits += [0] * min(pad, 5 - len(digits))
    return bytes([*(digit | 128 for digit in digits[:-1]), digits[-1]])


def field(data, pad=0):
    return varint(-1) if data is None else varint(len(data), pad) + data


def record(key, value, offset_delta=0, time_delta=0, headers=(), attributes=0, pad=0):
    body = (
        bytes([attributes]) + varint(time_delta) + varint(offset_delta, pad) + field(key, pad) + field(value)
    )
    return field(body + varint(len(headers)) + b"".join(field(name) + field(text) for name, text in headers))


def batch(data, count, codec=PLAIN, first_time=None):
    """`data` is the records, compressed already."""
    stamp = int(1000 * time.time()) if first_time is None else first_time
    body = struct.pack(">hiqqqhii", codec, count - 1, stamp, stamp, -1, -1, -1, count) + data
    return struct.pack(">qiibI", 0, len(body) + 9, -1, 2, crc32c.crc32c(body)) + body


def _in_two(compress):
    return lambda data: compress(data[: len(data) // 2]) + compress(data[len(data) // 2 :])


def _lz4_with_a_wrong_checksum(data):
    return lz4.frame.compress(data, block_linked=False, content_checksum=True)[:-4] + b"oops"


PACKINGS = [
    *[(PLAIN, bytes)] * 4,
    (GZIP, gzip.compress),
    (GZIP, _in_two(gzip.compress)),
    (GZIP, lambda data: gzip.compress(data) + b"left over"),
    (SNAPPY, snappy.compress),
    (SNAPPY, lambda data: snappy_encode(data, xerial_blocksize=50)),
    (SNAPPY, _in_two(snappy_encode)),
    (LZ4, lambda data: lz4.frame.compress(data, block_linked=False, block_checksum=True)),
    (LZ4, lambda data: lz4.frame.compress(data, block_linked=True)),
    (LZ4, _lz4_with_a_wrong_checksum),
    (LZ4, lambda data: lz4.frame.compress(data, block_linked=False) + b"left over"),
    (ZSTD, zstandard.compress),
    (ZSTD, _in_two(zstandard.compress)),
]


def spoiled(chance, data):
    data = bytearray(data)
    for _ in range(chance.choice([1, 1, 2, 8])):
        at = chance.randrange(len(data) + 1)
        data[at : at + chance.choice([0, 1, 1, 4])] = chance.choice(
            [chance.randbytes(1), b"\xff", b"", b"9" * 30, b"-", b"e308", b"null", b"\\ud800", b"[" * 300]
        )
    return bytes(data)


class OddBatch(NamedTuple):
    data: bytes
    count: int
    # The keys and values that it holds, or None if it was spoilt at random.
    holds: list | None


def odd_batches(seed, messages):
    """Without end. `messages` gives sound pairs of key and value, some of which are spoilt."""
    chance = random.Random(seed)
    while True:
        codec, pack = chance.choice(PACKINGS)
        pairs = [_odd_pair(chance, *next(messages)) for _ in range(chance.randint(1, 6))]
        data = b"".join(_odd_record(chance, *pair, number) for number, pair in enumerate(pairs))
        fate = chance.random()
        data = (
            pack(spoiled(chance, data))
            if fate < 0.15
            else spoiled(chance, pack(data))
            if fate < 0.3
            else pack(data)
        )
        first_time = chance.choice([None] * 6 + [-1, 0, -(2**62), 2**62])
        yield OddBatch(batch(data, len(pairs), codec, first_time), len(pairs), None if fate < 0.3 else pairs)


def _odd_pair(chance, key, value):
    return (
        chance.choice([key] * 12 + [None, b"", b"\xff"]),
        chance.choice([value] * 8 + [spoiled(chance, value)] * 4 + [None, b""]),
    )


def _odd_record(chance, key, value, number):
    return record(
        key,
        value,
        offset_delta=chance.choice([number] * 12 + [0, -3, 1000, 2**31 - 1]),
        time_delta=chance.choice([0] * 12 + [-5, -(2**63), 2**63 - 1]),
        headers=chance.choice(
            [(), (), [("Zähler".encode("latin-1"), b"1")], [(b"", None), (b"\xed\xa0\x80", b"")]]
        ),
        attributes=chance.choice([0, 0, 0, 1, 128, 255]),
        pad=chance.choice([0, 0, 4]),
    )


def unpacked(data):
    """As a consumer gets it from a fetch."""
    part = TolerantFetcher.PartitionRecords(0, TopicPartition("readings", 0), MemoryRecords(data))
    records = []
    while part:
        records += part.take(500)
    return records


def ask(admin, request):
    """For the requests that the admin client has no method for."""

    async def send():
        return await admin._manager.send(request)

    return admin._manager.run(send)


def offer(admin, topic, data):
    """The offset at which a lone broker has stored the batch in partition 0, or None if it refused."""
    request = ProduceRequest(None, 1, 30_000, [(topic, [(0, data)])], max_version=9)
    answer = ask(admin, request).responses[0].partition_responses[0]
    return None if answer.error_code else answer.base_offset
