"""Finds a text file's encoding, and reads its lines."""

import codecs
import io
import re
from collections.abc import Iterator
from functools import partial

from kilocast.connectors.files.cells import words
from kilocast.connectors.files.formats.source import BLOCK, Source
from kilocast.stream.byte_order_marks import marked_encoding
from kilocast.stream.errors import InputError

LONGEST_LINE = 1 << 20
# Detectors do badly on a few words among numbers, so the Latin pages are tried by their alphabets.
_SIGNS = "°²³µ€£§–—’‘“”„«»·\xa0"
_WESTERN = ("äöüßé", "àâçéèêëîïôùûüœ", "áéíóúñüºª", "àèéìòù", "áâãàçéêíóôõúº", "åäöé", "åæøé")
_ALPHABETS = {
    "cp1252": _WESTERN,
    "cp1250": ("ąćęłńóśźż", "áčďéěíňóřšťúůýžľôä", "áéíóöőúüű", "ăâîşţ", "čćđšž"),
    "cp1254": ("çğıİöşü",),
    "cp850": _WESTERN[:2],
    "mac_roman": _WESTERN[:2],
}
_OTHER_PAGES = [
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1255",
    "cp1256",
    "cp1257",
    "cp932",
    "gb18030",
    "cp949",
]


def find_encoding(source: Source, given: str | None) -> tuple[str, bool]:
    """The encoding, and whether it is only a guess."""
    if given:
        try:
            "".encode(given)
            return codecs.lookup(given).name, False
        except LookupError:
            raise InputError(f"--encoding {given!r} is unknown. Try utf-8, cp1252 or cp1250") from None
    head = source.head(4096)
    if marked := marked_encoding(head):
        return marked, False
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return ("utf-16-be" if even > odd else "utf-16-le"), False
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", head)) > len(head) / 20:
        raise InputError("it is not text, nor xlsx, xls or Parquet. Export the readings as CSV")
    samples = _words_beyond_ascii(source)
    broken = sum("\ufffd" in word.decode(errors="replace") for word in samples)
    # A few damaged bytes don't make a code page of a file that is otherwise UTF-8.
    return ("utf-8", False) if broken <= len(samples) / 2 else (_guess_code_page(samples), True)


def text_lines(source: Source, encoding: str) -> Iterator[str]:
    """The lines, with their ends. Damaged bytes become U+FFFD, which no number or stamp has."""
    with source.open() as data:
        codec = "utf-8-sig" if encoding == "utf-8" else encoding
        text = io.TextIOWrapper(data, codec, errors="replace", newline="")
        try:
            for line in iter(partial(text.readline, LONGEST_LINE), ""):
                if len(line) == LONGEST_LINE:
                    raise InputError(f"it has a line of over {LONGEST_LINE:,} characters")
                yield line
        except UnicodeError as error:
            raise InputError(f"it is not {encoding} ({error}). Check --encoding") from None
        finally:
            text.close()


def _words_beyond_ascii(source: Source) -> list[bytes]:
    samples: dict[bytes, None] = {}
    with source.open() as data:
        while len(samples) < 200 and (block := data.read(BLOCK) + data.readline(BLOCK)):
            if not block.isascii():
                samples |= {
                    word[:200]: None for word in re.split(rb"[\x00-\x3f]+", block) if not word.isascii()
                }
    return list(samples)[:200]


def _guess_code_page(samples: list[bytes]) -> str:
    sample = b" ".join(samples)
    if not re.search(rb"[\x80-\xff]{4}", sample):
        for page, alphabets in _ALPHABETS.items():
            if all(_is_spelled_in(word.decode(page, "replace"), alphabets) for word in samples):
                return page
        if all(_is_spelled_in(word.decode("cp1252", "replace"), ("".join(_WESTERN),)) for word in samples):
            return "cp1252"
    if words.TIME.found_in(sample.decode("cp1251", "replace")):
        return "cp1251"
    from charset_normalizer import from_bytes

    likely = [match.encoding for match in from_bytes(sample, cp_isolation=_OTHER_PAGES)][:3]
    raise InputError(
        f"it is not UTF-8, and {samples[0][:20]!r} does not tell its code page. "
        f"Give it with --encoding, such as {' or '.join(likely or _OTHER_PAGES[:3])}"
    )


def _is_spelled_in(word: str, alphabets: tuple[str, ...]) -> bool:
    # A sign inside a word is some other page's letter: Polish ł is ³ in the western one.
    if re.search(r"[³£][^\W\d]|[^\W\dm]³|[^\W\d][„”][^\W\d]", word):
        return False
    letters = {letter for letter in word if not letter.isascii() and letter not in _SIGNS}
    return any(letters <= set(alphabet + alphabet.upper()) for alphabet in alphabets)
