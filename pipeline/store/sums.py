"""The running sums on disk: one file for each bin and tile.

A file is named after the days and calibrations that it sums. So it is never updated: a late or
replaced day changes the name, and a file that is absent or corrupt is built from the cube.
"""

from functools import lru_cache

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.errors import DamageError
from ...stages.search.bins import Sums, stack
from . import records
from .files import pack, unpack
from .folder import CURVES, SUMS
from .series import Series

_OPEN_FILES = 200
"""A mapped file stays open, and some systems allow a process only 256."""


def file_names(series: Series, tile: int) -> list[str]:
    return [f"{stem}.{tile}" for stem in series.bin_names]


def build(series: Series, span: slice, tile: int, where: Ints | None = None) -> Sums:
    """A bin from its days. The whole tile is verified; a few pixels, ``where``, are not."""
    chosen, days = slice(None) if where is None else where, range(span.start, span.stop)
    return series.sum_bin(
        span, (series.read_day(day, tile, chosen, verify=where is None) for day in days)
    )


def _stored(series: Series, tile: int, verify: bool) -> list[Sums | None]:
    home, found = series.folder.root / SUMS, list[Sums | None]()
    for name in file_names(series, tile):
        try:
            found.append(Sums(**unpack(f"{home}/{name}", verify=verify)))
        except DamageError:
            found.append(None)
    return found


def _write(series: Series, span: slice, tile: int, name: str) -> Sums:
    days = [series.read_day(day, tile) for day in range(span.start, span.stop)]
    if len(days) > 1:
        series.folder.write(f"{SUMS}/{name}.days", records.encode(days), derived=True)
    sums = series.sum_bin(span, days)
    arrays = {key: values for key, values in sums._asdict().items() if values is not None}
    series.folder.write(f"{SUMS}/{name}", pack(arrays), derived=True)
    return sums


def update_tile(series: Series, tile: int) -> list[Sums]:
    """A tile's bins, checked, and stored where they were lacking. Only the survey's writer may."""
    found = zip(_stored(series, tile, True), series.bins, file_names(series, tile), strict=True)
    return [stored or _write(series, span, tile, name) for stored, span, name in found]


class Reader:
    """Gets the bins of any pixels, and changes nothing on disk.

    A bin with no intact file is summed from its days, and so is every bin unless ``cached``.
    Files that `update_tile` has just checked need no ``verify``. They stay mapped, so a second
    request is cheaper.
    """

    def __init__(self, series: Series, *, cached: bool = True, verify: bool = True) -> None:
        self._series, n_bins = series, len(series.bins)
        self._open = lru_cache(_OPEN_FILES // max(n_bins, 1))(
            lambda tile: _stored(series, tile, verify) if cached else [None] * n_bins
        )

    def pixels(self, pixels: Ints) -> tuple[Sums, Floats]:
        """See `stack`."""
        series, level = self._series, np.zeros(len(pixels))
        flux, weight, lag = np.zeros((3, len(series.bins), len(pixels)), np.float32)
        for tile, which in series.folder.by_tile(pixels):
            where = pixels[which] - series.folder.span(tile).start
            bins = [
                stored.columns(where) if stored else build(series, span, tile, where)
                for stored, span in zip(self._open(tile), series.bins, strict=True)
            ]
            if which[-1] - which[0] + 1 == len(which):  # as when they ascend; quicker to fill
                into: Ints | slice = slice(which[0], which[-1] + 1)
            else:
                into = which
            part, level[into] = stack(bins)
            flux[:, into], weight[:, into] = part.flux, part.weight
            if part.lag is not None:
                lag[:, into] = part.lag
        return Sums(flux, weight, lag), level


def sweep(kept: Series) -> None:
    """Delete the sums that belong to other days, and whatever else no search will read."""
    folder = kept.folder
    wanted = {name for tile in folder.tiles for name in file_names(kept, tile)}
    folder.sweep(SUMS, wanted | {f"{name}.days" for name in wanted})
    folder.sweep(CURVES, {str(tile) for tile in folder.tiles})
