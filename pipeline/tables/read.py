"""The one table in a file, which may be gzipped. Its format is told from its content."""

import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from ...schemas.errors import SlowglowError
from ..process.progress import log, track
from .delimited import split_tables
from .stored import fits_tables, fixed_tables, sliced, vo_tables
from .table import Table
from .text import MAX_BYTES_HELD, as_text, count_lines, mended, opened, within

_FORMATS = {
    "fits": r"SIMPLE  =",
    "votable": r"\s*(?=<)(?s:.*)<(\w+:)?VOTABLE",
    "html": r"\s*<(!doctype html|html)",
    "zip": "PK\x03\x04|\udcd0\udccf\x11",
    "cds": r"(?s:.*)\nByte-by-byte Description",
    "ipac": r"(\\.*\n)*\|.*\| *\n\|[ -]*(char|double|real|float|int|long)",
}
_STATUS = re.compile(r"QUERY_STATUS\W+(?:value\W+)?(OVERFLOW|ERROR)|truncated result", re.I)


def _heed_status(path: Path, comments: str) -> bool:
    """Whether the archive says that it stopped short of the whole result."""
    if found := _STATUS.search(comments):
        cause = f"the archive cut this table short ({found[0]}), so sources are missing"
        log.warning("%s: %s; fetch it again with a higher limit on rows", path, cause)
    return bool(found)


def _heeded(path: Path, lines: Iterator[str]) -> Iterator[str]:
    """An archive may say so only in its last line."""
    warned = False
    for line in lines:
        warned = warned or (line[:1] == "#" and _heed_status(path, line))
        yield line


def _pieces(path: Path, file: IO[bytes], text: IO[str], size: int) -> tuple[Iterator[Table], int]:
    head = text.read(20_000).lstrip("\ufeff")
    kind = next((kind for kind, mark in _FORMATS.items() if re.match(mark, head, re.I)), None)
    text.seek(0)
    if kind in ("html", "zip"):
        what = "a web page" if kind == "html" else "a spreadsheet or zip archive"
        raise SlowglowError(f"{path}: {what}; save the table as CSV")
    if kind is None:
        lines = _heeded(path, mended(path, text))
        return split_tables(path, lines, size), count_lines(path, text) - 1
    if kind == "fits":
        stored = list(fits_tables(path, file))
    else:
        file.seek(MAX_BYTES_HELD)
        within(path, MAX_BYTES_HELD + len(file.read(1)), MAX_BYTES_HELD, "bytes in this format")
        text.seek(0)
        (whole := io.BytesIO()).writelines(line.encode() for line in mended(path, text))
        data = re.sub(rb"\A\s*(<\?xml[^>]*>)?", b"", whole.getvalue(), count=1)  # it is UTF-8 now
        stored = list(
            vo_tables(path, data) if kind == "votable" else fixed_tables(path, data, kind)
        )
    if len(stored := [one for one in stored if one[1]] or stored[:1]) != 1:
        raise SlowglowError(f"{path}: it holds {len(stored)} tables; export exactly one")
    _heed_status(path, stored[0][0].preamble)
    rows = stored[0][1]
    return (sliced(stored[0], start, size) for start in range(0, rows or 1, size)), rows


@contextmanager
def open_tables(path: Path, size: int) -> Iterator[Iterator[Table]]:
    """The table in pieces of ``size`` rows, with progress if there are many."""
    try:
        with path.open("rb") as raw, as_text(file := opened(path, raw)) as text:
            pieces, rows = _pieces(path, file, text, size)
            pieces = map(Table.masked, pieces)
            yield track(pieces, path.name, -(-rows // size)) if rows > 5 * size else pieces
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise SlowglowError(f"{path}: a damaged gzip file; fetch it again") from None
    except OSError as error:
        raise SlowglowError(f"{path}: cannot read it ({error.strerror})") from None
    except MemoryError:
        raise SlowglowError(f"{path}: too large for the memory there is; shorten it") from None


@contextmanager
def open_table(path: Path, most: int) -> Iterator[Table]:
    """All of a table that may have ``most`` rows."""
    with open_tables(path, most + 1) as pieces:
        table = next(pieces)
        within(path, len(table), most, "rows")
        yield table
