"""From a path to bytes, and from bytes to text."""

import codecs
import os
import re
import sys
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from cgp.errors import InputError

FilePath = str | os.PathLike[str]

# UTF-32 comes first because its mark begins with that of UTF-16.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "big5", "cp1253", "cp1254", "mac_roman"]
CONTROL_CHARACTERS = [chr(code) for code in (*range(0x01, 0x09), *range(0x0E, 0x1A))]
STRAY_BYTE = re.compile("[\udc80-\udcff]")


def read_text(path: FilePath, encoding: str | None = None) -> str:
    """The text of a file ("-" is standard input), in Unicode form NFC and with Unix line ends."""
    return decode(read_bytes(path), source_name(path), encoding)[0]


def source_name(path: FilePath) -> str:
    return "standard input" if os.fspath(path) == "-" else os.fspath(path)


def read_bytes(path: FilePath) -> bytes:
    if os.fspath(path) == "-":
        return sys.stdin.buffer.read()
    if Path(path).is_dir():
        raise InputError(f"{source_name(path)} is a directory, not a file.")
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {source_name(path)}: {error.strerror}.") from error


def decode(data: bytes, source: str, encoding: str | None, expected: Sequence[str] = ()) -> tuple[str, list[str]]:
    """The text, and a note if its encoding had to be guessed."""
    notes = []
    encoding = encoding or _unicode_encoding(data)
    if encoding:
        text = _decode_as(data, source, encoding)
    else:
        text, guess = _guess(data, expected)
        notes.append(f"{source} is not UTF-8 and was read as {guess}. If names look wrong, give --encoding.")
    # Fixed-width exports pad their cells with NUL, and DOS ends a file with Ctrl-Z.
    unpadded = text.replace("\0", "").rstrip("\x1a")
    controls = sum(unpadded.count(character) for character in CONTROL_CHARACTERS if character in unpadded)
    if controls > len(unpadded) / 100 or (text.count("\0") > len(text) / 2):
        raise InputError(f"{source} is not a text file: it holds binary data.")
    text = unpadded.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text), notes


def _decode_as(data: bytes, source: str, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError as error:
        raise InputError(f"Unknown encoding {encoding!r}. Try utf-8, utf-16 or cp1252.") from error
    except UnicodeError as error:
        raise InputError(f"{source} is not {encoding} text ({error}). Give its encoding with --encoding.") from error


def _unicode_encoding(data: bytes) -> str | None:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    if data.isascii() and 0 not in data:
        return "utf-8"
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if abs(even - odd) > len(data) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None if STRAY_BYTE.search(data.decode(errors="surrogateescape")) else "utf-8"


def _guess(data: bytes, expected: Sequence[str]) -> tuple[str, str]:
    """The text of a file that is not valid UTF-8, and the name of the encoding used."""
    escaped = data.decode(errors="surrogateescape")
    if sum(not letter.isascii() for letter in escaped) >= 2 * len(STRAY_BYTE.findall(escaped)):
        mended = STRAY_BYTE.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), escaped)
        return mended, "UTF-8 with stray cp1252 bytes"
    page = _code_page(data, expected)
    return data.decode(page, "replace"), page


def _code_page(data: bytes, expected: Sequence[str]) -> str:
    names = [unicodedata.normalize("NFC", name).casefold() for name in expected if not name.isascii()]
    for page in CODE_PAGES if names else []:
        head = data[:65536].decode(page, "replace").casefold()
        if all(name in head for name in names):
            return page
    # A few accents among numbers are too little for a statistical detector; other scripts show as runs of high bytes.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", data):
        return "cp1252"
    import charset_normalizer

    words = b" ".join(word for word in re.split(rb"[\s,;]", data[:65536]) if not word.isascii()) or data
    best = charset_normalizer.from_bytes(words, cp_isolation=CODE_PAGES).best()
    return best.encoding if best else "cp1252"
