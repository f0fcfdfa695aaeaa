"""A file's text, however it was compressed and encoded."""

import bz2
import codecs
import gzip
import lzma
import os
import re
import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np

from structgm.errors import InputError

FilePath = str | os.PathLike[str]

_DECOMPRESSORS: dict[bytes, Callable[[bytes], bytes]] = {
    rb"\x1f\x8b": gzip.decompress,
    rb"BZh\d1AY&SY": bz2.decompress,
    rb"\xfd7zXZ\x00": lzma.decompress,
}
# The mark of UTF-32 begins with that of UTF-16, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_UNMARKED = {rb"(?:[\t-~]\x00){4}": "utf-16-le", rb"(?:\x00[\t-~]){4}": "utf-16-be"}
# Decoding with "surrogateescape" turns each byte that is not UTF-8 into one of these characters.
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
# Western words have accented letters among plain ones. Whole words of them are another script.
_OTHER_SCRIPT = re.compile("[\udc80-\udcff]{4}")
_LONE_RETURN = re.compile(rb"\r(?!\n)")
_BLOCK_BYTES = 1 << 20


def read_text(path: FilePath, encoding: str | None = None) -> str:
    """The text of a file, with every line end as a newline."""
    data, _ = to_utf8(read_bytes(path), path, encoding)
    return data.decode()


def read_bytes(path: FilePath) -> bytes:
    """The contents of a file, decompressed if they are gzip, bzip2 or xz."""
    try:
        data = Path(path).expanduser().read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    for signature, decompress in _DECOMPRESSORS.items():
        if re.match(signature, data):
            try:
                return decompress(data)
            except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
                raise InputError(f"{path} is compressed, but damaged: {error}") from error
    return data


def is_plain_utf8(path: Path) -> bool:
    """Whether a file needs no decoding, found without loading it. It must not be empty."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        data = np.memmap(path, np.int8, "r").view(np.ndarray)
        for start in range(0, len(data), _BLOCK_BYTES):
            block = data[start : start + _BLOCK_BYTES]
            # One pass finds both NUL and the bytes beyond ASCII.
            doubtful = block.min() <= 0 or decoder.getstate()[0]
            if doubtful and "\0" in decoder.decode(block.tobytes()):
                return False
        decoder.decode(b"", final=True)
    except (OSError, UnicodeDecodeError):
        return False
    return not _LONE_RETURN.search(data[:_BLOCK_BYTES].tobytes().rstrip(b"\r"))


def to_utf8(data: bytes, path: FilePath, encoding: str | None) -> tuple[bytes, list[str]]:
    """The same text as UTF-8 with plain newlines, and a note if its encoding was a guess."""
    notes: list[str] = []
    encoding = encoding or _marked_encoding(data)
    if encoding is not None:
        try:
            data = data.decode(encoding).encode()
        except LookupError as error:
            raise InputError(f"there is no text encoding called {encoding!r}") from error
        except UnicodeError as error:
            raise InputError(f"{path} is not {encoding} text: {error}") from error
    if b"\0" in data:
        line = data.count(b"\n", 0, data.index(b"\0")) + 1
        raise InputError(f"{path} is not a text file: line {line} holds a NUL byte")
    if not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:
            data = _from_western(data, path)
            notes.append("not UTF-8, so read as Windows-1252 (Latin-1); --encoding changes that")
    if b"\r" in data:
        # Deleting is several times faster than replacing, and right unless some CR stands alone.
        lone = _LONE_RETURN.search(data)
        data = re.sub(rb"\r+\n|\r", b"\n", data) if lone else data.translate(None, b"\r")
    return data.removeprefix(codecs.BOM_UTF8), notes


def _marked_encoding(data: bytes) -> str | None:
    marked = [name for mark, name in _MARKS.items() if data.startswith(mark)]
    unmarked = [name for pattern, name in _UNMARKED.items() if re.match(pattern, data)]
    return next(iter(marked + unmarked), None)


def _from_western(data: bytes, path: FilePath) -> bytes:
    text = data.decode(errors="surrogateescape")
    if found := _OTHER_SCRIPT.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(
            f"line {line} of {path} is neither UTF-8 nor Latin-1. Save the file as UTF-8, or for "
            "a table give its code page with --encoding, such as cp1251, gbk or shift_jis"
        )
    return text.translate(_WESTERN).encode()
