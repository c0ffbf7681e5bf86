"""The running sums on disk: one file for each bin and tile.

A file is named after the days and calibrations that it sums. So it is never updated: a late or
replaced day changes the name, and a file that is absent or corrupt is built from the cube.
"""

from collections import deque
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.errors import DamageError
from ...stages.search.bins import Sums, accumulate, stack
from ..store.files import pack, unpack
from ..store.folder import SUMS
from . import records
from .window import Window

_OPEN_FILES = 200


def file_names(window: Window, tile: int) -> list[str]:
    return [f"{stem}.{tile}" for stem in window.bin_names]


def sum_bin(window: Window, span: slice, days: Iterator[tuple[Floats, Floats]]) -> Sums:
    return accumulate(days, None if window.config.plain else window.mjd[span])


def build(window: Window, span: slice, tile: int) -> Sums:
    return sum_bin(window, span, (window.read(day, tile) for day in window.days[span]))


def _bins(window: Window, tile: int, verify: bool) -> Iterator[Sums]:
    home = window.folder.root / SUMS
    for span, name in zip(window.bins, file_names(window, tile), strict=True):
        try:
            yield Sums(**unpack(f"{home}/{name}", verify=verify))
        except DamageError:
            days = [window.read(day, tile) for day in window.days[span]]
            if len(days) > 1:
                window.folder.write(f"{SUMS}/{name}.days", records.encode(days), derived=True)
            sums = sum_bin(window, span, iter(days))
            arrays = {key: values for key, values in sums._asdict().items() if values is not None}
            window.folder.write(f"{SUMS}/{name}", pack(arrays), derived=True)
            yield sums


def update_tile(window: Window, tile: int) -> None:
    """Check a tile's files, and build those that it lacks. Only the survey's writer may."""
    deque(_bins(window, tile, verify=True), maxlen=0)


def load_tile(window: Window, tile: int, where: Ints | None = None) -> tuple[Sums, Floats]:
    """`update_tile`, and return its bins; see `stack`. ``where`` counts from its first pixel."""
    return stack(list(_bins(window, tile, verify=True)), where)


class Reader:
    """Gets the bins of pixels whose tiles have just had their `update_tile`.

    The files stay mapped, so a second request is cheaper.
    """

    def __init__(self, window: Window) -> None:
        self._folder = window.folder
        kept = lru_cache(_OPEN_FILES // len(window.bins))
        self._open = kept(lambda tile: list(_bins(window, tile, verify=False)))

    def pixels(self, pixels: Ints) -> tuple[Sums, Floats]:
        """For ascending pixels of any tiles; see `stack`."""
        parts = [
            stack(self._open(tile), pixels[which] - self._folder.span(tile).start)
            for tile, which in self._folder.by_tile(pixels)
        ] or [stack(self._open(0), pixels)]
        if len(parts) == 1:
            return parts[0]
        bins, levels = zip(*parts, strict=True)
        flux, weight, lag = zip(*bins, strict=True)
        lags = None if lag[0] is None else np.hstack(lag)
        return Sums(np.hstack(flux), np.hstack(weight), lags), np.hstack(levels)


def sweep(window: Window) -> None:
    """Delete the sums that have left the window."""
    wanted = {f"{stem}.{tile}" for stem in window.bin_names for tile in window.folder.tiles}
    window.folder.sweep(SUMS, wanted | {f"{name}.days" for name in wanted})
