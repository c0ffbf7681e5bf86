"""Opening a table's file: compression, encoding and the limits on its size."""

import codecs
import gzip
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, cast

from ...schemas.errors import SlowglowError
from ..process.progress import log

MAX_ROWS = 10_000_000
"""Twice the largest catalogue of CHIME's sky that is in common use, and about 0.5 GB as columns."""
MAX_BYTES = 8 << 30
MAX_BYTES_HELD = 1 << 30
"""Of the formats that astropy reads whole."""
_MAX_LINE = 1 << 20
_STRAY = re.compile("[\udc80-\udcff]")
_INVISIBLE = re.compile("[\ufeff\u200b\x1a]")


def within(path: Path, count: int, limit: int, what: str) -> None:
    if count > limit:
        raise SlowglowError(f"{path}: it has more than the limit of {limit:,} {what}; shorten it")


def opened(path: Path, file: IO[bytes]) -> IO[bytes]:
    """The file uncompressed, and able to go back to its start even if it is a pipe."""
    if not file.seekable():
        file = io.BytesIO(data := file.read(MAX_BYTES_HELD + 1))
        within(path, len(data), MAX_BYTES_HELD, "bytes")
    packed = file.read(2) == b"\x1f\x8b"
    file.seek(0)
    return cast(IO[bytes], gzip.GzipFile(fileobj=file)) if packed else file


def as_text(file: IO[bytes]) -> IO[str]:
    """Unicode of any kind, with any line ending. `mended` deals with the bytes that are not."""
    file.seek(0)
    start, encoding = file.read(4), "utf-8"
    file.seek(0)
    if start in (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE):
        encoding = "utf-32"
    elif start[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        encoding = "utf-16"
    elif b"\0" in start[:2]:
        encoding = "utf-16-le" if start[0] else "utf-16-be"
    return io.TextIOWrapper(file, encoding, "surrogateescape" if encoding == "utf-8" else "replace")


def count_lines(path: Path, text: IO[str]) -> int:
    """One quick pass, so that a file past a limit is refused before any of it is parsed."""
    lines = size = 0
    while block := text.read(_MAX_LINE):
        if "\0" in block:
            line = lines + block.count("\n", 0, block.index("\0")) + 1
            raise SlowglowError(f"{path}: line {line} is binary; give CSV, ECSV, VOTable or FITS")
        lines, size = lines + (ends := block.count("\n")), size + len(block)
        within(path, 0 if ends else len(block) + 1, _MAX_LINE, "characters in a line")
        within(path, lines - 10_000, MAX_ROWS, "rows")  # a header is not a row
        within(path, size, MAX_BYTES, "bytes")
    text.seek(0)
    return lines


def mended(path: Path, text: Iterator[str]) -> Iterator[str]:
    """The lines. Bytes that are not UTF-8 are read as spreadsheets save them, with a warning."""
    warned = False
    for number, line in enumerate(text, 1):
        if not line.isascii() and _STRAY.search(line):
            line = _STRAY.sub(lambda b: bytes([ord(b[0]) & 255]).decode("cp1252", "replace"), line)
            if not warned:
                cause = "so it is read as Windows-1252; if names look wrong, save it as UTF-8"
                log.warning("%s: line %d is not UTF-8, %s", path, number, cause)
            warned = True
        yield line if line.isascii() and "\x1a" not in line else _INVISIBLE.sub("", line)


def decode(path: Path, data: bytes) -> str:
    """The text of a small file, however it was saved."""
    count_lines(path, text := as_text(io.BytesIO(data)))
    return "".join(mended(path, text))
