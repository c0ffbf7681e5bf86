"""The headers and tables of a FITS file, plain or gzipped, with proof that all is there."""

import gzip
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from astropy.io import fits

from .formats import format_of
from .refusal import COPY_AGAIN, NOT_A_MAP, Unusable, check_limit
from .stated import text_of

MAX_FILE_BYTES = 2**32

_BLOCK = 2880
_MAX_HEADER_BLOCKS = 1000
_MAX_HDUS = 100
_NO_TABLE = f"not a HEALPix map: its first extension is no binary table; {NOT_A_MAP}"


@dataclass(frozen=True)
class Table:
    """One HDU. Headers are parsed here, so that no declared size is believed unchecked."""

    path: Path
    primary: dict[str, Any]
    cards: dict[str, Any]
    comments: dict[str, str]
    """Of the cards in both headers. They often hold a unit."""
    start: int
    data_start: int
    data_bytes: int
    history: tuple[str, ...] = ()

    def text(self, *keys: str) -> str:
        """The first of these cards that says something, in the table's header or the primary."""
        values = (cards.get(key) for key in keys for cards in (self.cards, self.primary))
        return next(filter(None, map(text_of, values)), "")

    def check_whole(self) -> None:
        """A gzipped file's size tells nothing, so its turn comes when it is read."""
        size, needed = self.path.stat().st_size, self.data_start + self.data_bytes
        if size < needed and format_of(self.path) != "gzip":
            raise Unusable(f"truncated: {size:,} of {needed:,} bytes are there; {COPY_AGAIN}")

    def load(self) -> Any:
        """The table's rows, as astropy gives them."""
        with opened(self.path) as file:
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


def hdus(path: Path) -> Iterator[Table]:
    """Each header in turn. Padding or junk after the last one's data is let be."""
    with opened(path) as file:
        if file.read(9) != b"SIMPLE  =":
            raise Unusable("gzipped, but not a FITS file; unpack it or move it away from the maps")
        start, first = 0, None
        for _ in range(_MAX_HDUS):
            file.seek(start)
            cards, comments, history = _header(file)
            if first is not None:
                comments, history = first.comments | comments, first.history + history
            primary, size = first.cards if first else cards, _data_bytes(cards)
            hdu = Table(path, primary, cards, comments, start, file.tell(), size, history)
            yield hdu
            check_limit(size, MAX_FILE_BYTES, "bytes")
            start, first = hdu.data_start + _padded(size), first or hdu
            file.seek(start)
            if file.read(8) != b"XTENSION":
                return


def find_table(path: Path) -> Table:
    table = next(islice(hdus(path), 1, None), None)
    if table is None:
        raise Unusable(f"truncated, or not a map: it has no table and no image; {COPY_AGAIN}")
    if table.cards.get("XTENSION") != "BINTABLE" or table.cards.get("ZIMAGE"):
        raise Unusable(_NO_TABLE)
    check_limit(table.data_bytes, MAX_FILE_BYTES, "bytes")
    table.check_whole()
    return table


@contextmanager
def opened(path: Path) -> Iterator[io.BufferedIOBase]:
    zipped = format_of(path) == "gzip"
    with warnings.catch_warnings(), gzip.open(path) if zipped else path.open("rb") as file:
        warnings.filterwarnings("ignore", module="astropy")  # of cards that we do not use
        yield file


def _header(file: io.BufferedIOBase) -> tuple[dict[str, Any], dict[str, str], tuple[str, ...]]:
    """Values and comments by keyword, and the HISTORY."""
    text = b""
    for _ in range(_MAX_HEADER_BLOCKS):
        block = file.read(_BLOCK)
        if len(block) < _BLOCK:
            break
        text += block
        if any(block.startswith(b"END     ", at) for at in range(0, _BLOCK, 80)):
            listed = list(_defined(fits.Header.fromstring(text)))
            history = tuple(str(card.value) for key, card in listed if key == "HISTORY")
            values = {key: card.value for key, card in listed}
            return values, {key: card.comment for key, card in listed}, history
    raise Unusable(f"truncated or damaged: a header has no end; {COPY_AGAIN}")


def _defined(header: Any) -> Iterator[tuple[str, Any]]:
    for card in header.cards:
        card.verify("silentfix+ignore")
        if not isinstance(card.value, fits.card.Undefined):
            yield card.keyword.upper(), card


def _data_bytes(cards: dict[str, Any]) -> int:
    def count(key: str) -> int:
        if type(cards.get(key)) is not int:
            raise Unusable(f"damaged: its {key} is not a whole number; {COPY_AGAIN}")
        return abs(int(cards[key]))

    size = count("BITPIX") // 8 * bool(count("NAXIS"))
    for axis in range(1, count("NAXIS") + 1):
        size *= count(f"NAXIS{axis}")
    return size + abs(int(cards.get("PCOUNT", 0)))


def _padded(size: int) -> int:
    return -(-size // _BLOCK) * _BLOCK
