"""Unpacks a batch piece by piece, since a megabyte of it can stand for many gigabytes.

Nothing is unpacked before it is asked for. So what follows the last record, which brokers ignore, is no error.
"""

import gzip
import io
import zlib
from collections.abc import Callable, Iterator

import lz4.block
import snappy
import zstandard

_PIECE_BYTES = 256 * 2**10
_XERIAL_MARK, _XERIAL_HEADER_BYTES = b"\x82SNAPPY\0", 16
_LZ4_MARK, _LZ4_WINDOW_BYTES = b"\x04\x22\x4d\x18", 2**16
_LZ4_INDEPENDENT, _LZ4_BLOCK_CHECKSUM, _LZ4_SIZE, _LZ4_CHECKSUM, _LZ4_DICTIONARY = 32, 16, 8, 4, 1

# What damaged data raises.
ERRORS = (
    *(ValueError, IndexError, EOFError, OSError, zlib.error),
    *(lz4.block.LZ4BlockError, snappy.UncompressError, zstandard.ZstdError),
)


def pieces(codec: int, data: bytes) -> Iterator[bytes]:
    """`codec` is Kafka's number for it."""
    if codec >= len(_CODECS):
        raise ValueError(f"the codec {codec} is unknown")
    return _CODECS[codec](data)


def _plain(data: bytes) -> Iterator[bytes]:
    yield data


def _gzip(data: bytes) -> Iterator[bytes]:
    with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
        while piece := file.read1(_PIECE_BYTES):
            yield piece


def _snappy(data: bytes) -> Iterator[bytes]:
    """One block, or the Java library's frames, which may follow one another. A block grows 22-fold at most."""
    if not data.startswith(_XERIAL_MARK):
        yield _snappy_block(data)
        return
    at = 0
    while at < len(data):
        if data.startswith(_XERIAL_MARK, at):
            at += _XERIAL_HEADER_BYTES
            continue
        start, at = at + 4, at + 4 + int.from_bytes(data[at : at + 4])
        yield _snappy_block(data[start:at])


def _snappy_block(block: bytes) -> bytes:
    return bytes(snappy.decompress(block))


def _lz4(data: bytes) -> Iterator[bytes]:
    """Block by block, because the library's frame reader checks a size and a checksum that brokers don't."""
    at = 0
    while data.startswith(_LZ4_MARK, at):
        flags, largest, window = data[at + 4], 4 ** (4 + (data[at + 5] >> 4 & 7)), b""
        at += 7 + 8 * bool(flags & _LZ4_SIZE) + 4 * bool(flags & _LZ4_DICTIONARY)
        while True:
            is_plain, size = divmod(int.from_bytes(data[at : at + 4], "little"), 2**31)
            if not size:
                break
            piece = data[at + 4 : at + 4 + size]
            if not is_plain:
                piece = lz4.block.decompress(piece, uncompressed_size=largest, dict=window)
            yield piece
            if not flags & _LZ4_INDEPENDENT:
                window = (window + piece)[-_LZ4_WINDOW_BYTES:]
            at += 4 + size + 4 * bool(flags & _LZ4_BLOCK_CHECKSUM)
        at += 4 + 4 * bool(flags & _LZ4_CHECKSUM)


def _zstd(data: bytes) -> Iterator[bytes]:
    with zstandard.ZstdDecompressor().stream_reader(data, read_across_frames=True) as reader:
        while piece := reader.read1(_PIECE_BYTES):
            yield piece


_CODECS: list[Callable[[bytes], Iterator[bytes]]] = [_plain, _gzip, _snappy, _lz4, _zstd]
