"""The running sums on disk: one file for each bin and tile.

A file is named after the days and calibrations that it sums. So it is never updated: a late or
replaced day changes the name, and a file that is absent or corrupt is built from the cube.
"""

from collections.abc import Iterator

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.errors import DamageError
from ...stages.search.bins import Sums, accumulate, stack
from ..store.files import digest, pack, unpack
from ..store.folder import SUMS
from .window import Window


def _stems(window: Window) -> list[str]:
    return [digest(day.key.encode() for day in window.days[span]) for span in window.bins]


def file_names(window: Window, tile: int) -> list[str]:
    return [f"{stem}.{tile}" for stem in _stems(window)]


def sum_bin(window: Window, span: slice, days: Iterator[tuple[Floats, Floats]]) -> Sums:
    return accumulate(days, None if window.config.plain else window.mjd[span])


def build(window: Window, span: slice, tile: int) -> Sums:
    return sum_bin(window, span, (window.read(day, tile) for day in window.days[span]))


def _bins(window: Window, tile: int, verify: bool) -> Iterator[Sums]:
    for span, name in zip(window.bins, file_names(window, tile), strict=True):
        try:
            yield Sums(**unpack(window.folder.root / SUMS / name, verify=verify))
        except DamageError:
            sums = build(window, span, tile)
            arrays = {key: values for key, values in sums._asdict().items() if values is not None}
            window.folder.write(f"{SUMS}/{name}", pack(arrays), derived=True)
            yield sums


def load_tile(window: Window, tile: int) -> tuple[Sums, Floats]:
    """A tile's bins, brought up to date; see `stack`. Only the survey's writer may call this."""
    return stack(list(_bins(window, tile, verify=True)))


def gather(window: Window, pixels: Ints, update: int | None = None) -> tuple[Sums, Floats]:
    """The bins of some pixels; see `stack`.

    ``update`` names the tile that they all lie in, whose files are then checked and brought up to
    date. Without it, that must just have been done.
    """
    groups = dict(window.folder.by_tile(pixels)) if update is None else {update: slice(None)}
    parts = []
    for tile, which in groups.items():
        where = pixels[which] - window.folder.span(tile).start
        bins = _bins(window, tile, verify=update is not None)
        parts.append([Sums(*(None if a is None else a.take(where) for a in one)) for one in bins])
    if len(parts) == 1:
        return stack(parts[0])
    order = np.argsort(np.concatenate(list(groups.values())))
    joined = [
        Sums(*(None if a[0] is None else np.concatenate(a)[order] for a in zip(*one, strict=True)))
        for one in zip(*parts, strict=True)
    ]
    return stack(joined)


def sweep(window: Window) -> None:
    """Delete the sums that have left the window."""
    wanted = {f"{stem}.{tile}" for stem in _stems(window) for tile in window.folder.tiles}
    window.folder.sweep(SUMS, wanted)
