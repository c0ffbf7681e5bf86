"""Finding the image in a FITS file, and loading one plane of it."""

import gzip
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.io import fits

from ...schemas.base import Floats
from ...schemas.grid import MAX_IMAGE_PIXELS
from .companions import kind_of
from .fits_table import MAX_FILE_BYTES, Table, hdus, opened
from .refusal import COPY_AGAIN, NOT_A_MAP, Unusable, check_limit
from .stated import text_of

_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_BLOCK_PIXELS = 2**20
_LONGITUDE, _LATITUDE = r"RA(-.*)?|(.LON|..LN)(-.*)?", r"DEC(-.*)?|(.LAT|..LT)(-.*)?"


@dataclass(frozen=True)
class ImageHdu:
    """Axes are numbered from 1, as in the header."""

    header: Table
    index: int

    @property
    def is_compressed(self) -> bool:
        return self.header.cards.get("ZIMAGE") is True

    @property
    def lengths(self) -> dict[int, int]:
        cards, key = self.header.cards, "ZNAXIS" if self.is_compressed else "NAXIS"
        return {n: int(cards[f"{key}{n}"]) for n in range(1, int(cards[key]) + 1)}

    def axis(self, pattern: str) -> int | None:
        """The first whose type matches. A header may describe axes that the data lack."""
        types = ((n, self.header.text(f"CTYPE{n}").upper()) for n in range(1, 10))
        return next((n for n, name in types if re.fullmatch(pattern, name)), None)

    @property
    def sky_axes(self) -> list[int]:
        """Those of longitude and latitude that it has, in the order of the file."""
        found = map(self.axis, (_LONGITUDE, _LATITUDE))
        return sorted(n for n in found if n is not None and n in self.lengths)

    def check_size(self) -> None:
        lengths = [self.lengths[n] for n in self.sky_axes or (1, 2)]
        size = " × ".join(f"{length:,}" for length in lengths)
        if min(self.lengths.values()) < 1:
            raise Unusable(f"it has an axis with no pixels; {NOT_A_MAP}")
        if math.prod(lengths) > MAX_IMAGE_PIXELS:
            raise Unusable(
                f"too large: {size} pixels are more than the limit of 16,384²; cut it into fields"
            )
        self.header.check_whole()

    def load(self, planes: dict[int, int], factor: float) -> Floats:
        """The sky's two axes times a factor, as float32 with NaN for blanks.

        ``planes`` picks, from 0, along an axis that follows them and is longer than 1.
        """
        (width, height), lengths = (self.lengths[n] for n in self.sky_axes), self.lengths
        before = sum(at * math.prod(list(lengths.values())[: n - 1]) for n, at in planes.items())
        cards, image = self.header.cards, np.empty((height, width), np.float32)
        scale, zero = (float(cards.get(*usual)) for usual in (("BSCALE", 1), ("BZERO", 0)))
        blank, row = cards.get("BLANK", cards.get("ZBLANK")), 0
        step = max(_BLOCK_PIXELS // width, 1)
        counts = [min(step, height - start) for start in range(0, height, step)]
        source = self._tiles(planes, counts) if self.is_compressed else self._rows(before, counts)
        for stored in source:
            with np.errstate(all="ignore"):
                values = (stored.astype(float) * scale + zero) * factor
                # Some writers leave BLANK on floats, where the standard gives it no meaning.
                missing = stored == blank if stored.dtype.kind != "f" else False
                missing |= ~(np.abs(values) < np.finfo(np.float32).max)
            values[missing] = np.nan
            image[row : (row := row + stored.size // width)] = values.reshape(-1, width)
        return image

    def _rows(self, skipped_pixels: int, counts: list[int]) -> Iterator[Floats]:
        dtype = np.dtype(_TYPES[int(self.header.cards["BITPIX"])])
        row_bytes = self.lengths[self.sky_axes[0]] * dtype.itemsize
        with opened(self.header.path) as file:
            file.seek(self.header.data_start + skipped_pixels * dtype.itemsize)
            for count in counts:
                if len(content := file.read(count * row_bytes)) < count * row_bytes:
                    raise Unusable(f"truncated: its image ends early; {COPY_AGAIN}")
                yield np.frombuffer(content, dtype)
            # gzip's own checksum is at the very end.
            while isinstance(file, gzip.GzipFile) and file.read(2**20):
                check_limit(file.tell(), 4 * MAX_FILE_BYTES, "bytes")

    def _tiles(self, planes: dict[int, int], counts: list[int]) -> Iterator[Floats]:
        x, y = self.sky_axes
        with (
            opened(self.header.path) as file,
            fits.open(file, do_not_scale_image_data=True, memmap=False) as listed,
        ):
            section, start = listed[self.index].section, 0
            for count in counts:
                spans = {x: slice(None), y: slice(start, start := start + count)}
                where = (spans.get(n, planes.get(n, 0)) for n in reversed(self.lengths))
                yield np.asarray(section[tuple(where)])


def find_image(path: Path) -> ImageHdu | None:
    """The file's one image, or None if it has none or is a HEALPix table."""
    images = []
    for index, header in enumerate(hdus(path)):
        hdu, cards = ImageHdu(header, index), header.cards
        if cards.get("GROUPS") is True:
            raise Unusable("it holds visibilities, not an image; image them first")
        if hdu.is_compressed or (cards.get("XTENSION", "IMAGE") == "IMAGE"):
            if len(hdu.lengths) > 1:
                hdu.check_size()
                if index == 0 and len(hdu.sky_axes) == 2:
                    return hdu
                images.append(hdu)
        elif index == 1 and (header.text("ORDERING", "NSIDE", "PIXTYPE") or not images):
            return None
    skies = [hdu for hdu in images if len(hdu.sky_axes) == 2]
    names = [text_of(hdu.header.cards.get("EXTNAME")) for hdu in skies]
    skies = [hdu for hdu, name in zip(skies, names, strict=True) if not kind_of(name)] or skies
    if len(skies) > 1:
        raise Unusable(f"it holds {len(skies)} images; write each to a file of its own")
    return next(iter(skies or images), None)
