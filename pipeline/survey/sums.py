"""The running sums on disk: one file for each bin and tile.

A file is named after the days and calibrations that it sums. So it is never updated: a late or
replaced day changes the name, and a file that is absent or corrupt is built from the cube.
"""

from collections.abc import Iterator

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.errors import DamageError
from ...stages.search.bins import Sums, accumulate, stack
from ..store.files import pack, unpack
from ..store.folder import SUMS
from . import records
from .window import Window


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
            yield Sums(**unpack(home / name, verify=verify))
        except DamageError:
            days = [window.read(day, tile) for day in window.days[span]]
            if len(days) > 1:
                window.folder.write(f"{SUMS}/{name}.days", records.encode(days), derived=True)
            sums = sum_bin(window, span, iter(days))
            arrays = {key: values for key, values in sums._asdict().items() if values is not None}
            window.folder.write(f"{SUMS}/{name}", pack(arrays), derived=True)
            yield sums


def update_tile(window: Window, tile: int) -> None:
    gather(window, np.empty(0, np.int64), update=tile)


def load_tile(window: Window, tile: int) -> tuple[Sums, Floats]:
    """A tile's bins, brought up to date; see `stack`. Only the survey's writer may call this."""
    return stack(list(_bins(window, tile, verify=True)))


def gather(window: Window, pixels: Ints, update: int | None = None) -> tuple[Sums, Floats]:
    """The bins of some pixels; see `stack`.

    ``update`` names the tile that they all lie in, whose files are then checked and brought up to
    date. Without it, that must just have been done.
    """
    shape = (len(window.bins), len(pixels))
    flux, weight, lag = np.empty(shape), np.empty(shape, np.float32), np.zeros(shape, np.float32)
    for tile, which in window.folder.by_tile(pixels) if update is None else [(update, np.s_[:])]:
        where = pixels[which] - window.folder.span(tile).start
        for i, one in enumerate(_bins(window, tile, verify=update is not None)):
            flux[i][which], weight[i][which] = one.flux.take(where), one.weight.take(where)
            if one.lag is not None:
                lag[i][which] = one.lag.take(where)
    lags = [None] * len(flux) if window.config.plain else lag
    return stack([Sums(*one) for one in zip(flux, weight, lags, strict=True)])


def sweep(window: Window) -> None:
    """Delete the sums that have left the window."""
    wanted = {f"{stem}.{tile}" for stem in window.bin_names for tile in window.folder.tiles}
    window.folder.sweep(SUMS, wanted | {f"{name}.days" for name in wanted})
