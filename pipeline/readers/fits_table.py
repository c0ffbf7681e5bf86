"""The first table of a FITS file, plain or gzipped, with proof that all of it is there."""

import gzip
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from astropy.io import fits

from .formats import format_of
from .refusal import COPY_AGAIN, NOT_A_MAP, Unusable, check_limit
from .stated import text_of

MAX_FILE_BYTES = 2**32

_BLOCK = 2880
_MAX_HEADER_BLOCKS = 1000
_NO_TABLE = f"not a HEALPix map: its first extension is no binary table; {NOT_A_MAP}"


@dataclass(frozen=True)
class Table:
    """Headers are parsed here, so that no declared size is believed before it is checked."""

    path: Path
    primary: dict[str, Any]
    cards: dict[str, Any]
    comments: dict[str, str]
    """Of the cards in both headers. They often hold a unit."""
    start: int
    data_start: int
    data_bytes: int

    def text(self, *keys: str) -> str:
        """The first of these cards that says something, in the table's header or the primary."""
        values = (cards.get(key) for key in keys for cards in (self.cards, self.primary))
        return next(filter(None, map(text_of, values)), "")

    def load(self) -> Any:
        """The table's rows, as astropy gives them."""
        with _open(self.path) as file:
            file.seek(self.start)
            size = self.data_start - self.start + self.data_bytes
            content = file.read(_padded(size))
            if len(content) < size:
                raise Unusable(f"truncated: its table ends early; {COPY_AGAIN}")
            # gzip's own checksum is at the very end.
            while isinstance(file, gzip.GzipFile) and file.read(2**20):
                check_limit(file.tell(), MAX_FILE_BYTES, "bytes")
            hdu = fits.BinTableHDU.fromstring(content.ljust(_padded(size), b"\0"))
            if hdu.verify_datasum() == 0:
                raise Unusable(f"its table does not match its DATASUM; {COPY_AGAIN}")
            return hdu.data


def find_table(path: Path) -> Table:
    with _open(path) as file:
        if file.read(9) != b"SIMPLE  =":
            raise Unusable("gzipped, but not a FITS file; unpack it or move it away from the maps")
        file.seek(0)
        primary, comments = _header(file)
        if primary.get("NAXIS"):
            file.seek(_padded(_data_bytes(primary)), io.SEEK_CUR)
        start = file.tell()
        if not file.read(1):
            raise Unusable(f"truncated, or not a HEALPix map: it has no table; {COPY_AGAIN}")
        file.seek(start)
        cards, own = _header(file)
        if cards.get("XTENSION") != "BINTABLE" or cards.get("ZIMAGE"):
            raise Unusable(_NO_TABLE)
        table = Table(path, primary, cards, comments | own, start, file.tell(), _data_bytes(cards))
        size, needed = path.stat().st_size, table.data_start + table.data_bytes
        if not isinstance(file, gzip.GzipFile) and size < needed:
            raise Unusable(f"truncated: {size:,} of {needed:,} bytes are there; {COPY_AGAIN}")
        return table


@contextmanager
def _open(path: Path) -> Iterator[io.BufferedIOBase]:
    zipped = format_of(path) == "gzip"
    with warnings.catch_warnings(), gzip.open(path) if zipped else path.open("rb") as file:
        warnings.filterwarnings("ignore", module="astropy")  # of cards that we do not use
        yield file


def _header(file: io.BufferedIOBase) -> tuple[dict[str, Any], dict[str, str]]:
    """Values and comments, by keyword."""
    text = b""
    for _ in range(_MAX_HEADER_BLOCKS):
        block = file.read(_BLOCK)
        if len(block) < _BLOCK:
            break
        text += block
        if any(block.startswith(b"END     ", at) for at in range(0, _BLOCK, 80)):
            cards = dict(_defined(fits.Header.fromstring(text)))
            values = {key: card.value for key, card in cards.items()}
            return values, {key: card.comment for key, card in cards.items()}
    raise Unusable(f"truncated or damaged: a header has no end; {COPY_AGAIN}")


def _defined(header: Any) -> Iterator[tuple[str, Any]]:
    for card in header.cards:
        card.verify("silentfix+ignore")
        if not isinstance(card.value, fits.card.Undefined):
            yield card.keyword.upper(), card


def _data_bytes(cards: dict[str, Any]) -> int:
    size = abs(int(cards["BITPIX"])) // 8
    for axis in range(1, int(cards["NAXIS"]) + 1):
        size *= abs(int(cards[f"NAXIS{axis}"]))
    size += abs(int(cards.get("PCOUNT", 0)))
    check_limit(size, MAX_FILE_BYTES, "bytes")
    return size


def _padded(size: int) -> int:
    return -(-size // _BLOCK) * _BLOCK
