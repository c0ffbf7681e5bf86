"""Daily light curves of chosen pixels, from the cube or from each tile's cache of them.

A pixel of interest today will be one tomorrow, so a normal day reads only its own values for those
pixels, and the `records` of the few that are new.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...schemas.base import Floats, Ints
from ...schemas.errors import DamageError
from ..store.files import Arrays, pack, unpack
from ..store.folder import CURVES, SUMS
from . import records
from .window import Day, Window

MAX_CACHED = 32_768
_KEEP_DAYS = 16


def _read(
    window: Window, days: Sequence[Day], tile: int, pixels: Ints, verify: bool
) -> tuple[Floats, Floats]:
    shape = (len(days), len(pixels))
    flux, weight = np.empty(shape), np.empty(shape, np.float32)
    where = pixels - window.folder.span(tile).start
    for i, day in enumerate(days if len(pixels) else ()):
        flux[i], weight[i] = window.read(day, tile, where, verify=verify)
    return flux, weight


def _read_window(window: Window, tile: int, pixels: Ints) -> tuple[Floats, Floats]:
    """Every day: from the bins' records where they are intact, and else from the cube."""
    shape = (len(window.days), len(pixels))
    flux, weight = np.empty(shape), np.empty(shape, np.float32)
    home, where = window.folder.root / SUMS, pixels - window.folder.span(tile).start
    for span, name in zip(window.bins if len(pixels) else (), window.bin_names, strict=False):
        days = window.days[span]
        found = (
            records.read(home / f"{name}.{tile}.days", len(days), where) if len(days) > 1 else None
        )
        flux[span], weight[span] = found or _read(window, days, tile, pixels, verify=False)
    return flux, weight


def _load(window: Window, tile: int) -> dict[str, NDArray[Any]]:
    try:
        return unpack(window.folder.root / CURVES / str(tile))
    except DamageError:
        none = np.empty(0, np.int64)
        return {"keys": np.empty(0, "S1"), "pixels": none, "used": none}


def _assemble(
    window: Window, tile: int, pixels: Ints, cache: dict[str, NDArray[Any]]
) -> tuple[Floats, Floats]:
    rows = {key.decode(): row for row, key in enumerate(cache["keys"].tolist())}
    row = np.array([rows.get(day.key, -1) for day in window.days])
    held = np.isin(pixels, cache["pixels"])
    if not held.any() or (row < 0).all():
        return _read_window(window, tile, pixels)
    column = np.searchsorted(cache["pixels"], pixels)
    flux, weight = (
        cache[name].take(column, axis=1, mode="clip").take(row, axis=0, mode="clip")
        for name in ("flux", "weight")
    )
    fresh = np.flatnonzero(row < 0)
    days = [window.days[i] for i in fresh.tolist()]
    flux[fresh], weight[fresh] = _read(window, days, tile, pixels, verify=False)
    flux[:, ~held], weight[:, ~held] = _read_window(window, tile, pixels[~held])
    return flux, weight


def fetch(
    window: Window, pixels: Ints, *, cached: bool = True, verify: bool = False
) -> tuple[Floats, Floats]:
    """Calibrated flux and weight, shape (days, pixels). Changes nothing on disk.

    Checking a chunk means reading all of it, so without ``verify`` only its size is checked.
    """
    shape = (len(window.days), len(pixels))
    flux, weight = np.empty(shape), np.empty(shape, np.float32)
    for tile, which in window.folder.by_tile(pixels):
        flux[:, which], weight[:, which] = (
            _assemble(window, tile, pixels[which], _load(window, tile))
            if cached and not verify
            else _read(window, window.days, tile, pixels[which], verify)
        )
    return flux, weight


def store(window: Window, name: str, arrays: Arrays) -> None:
    """Replace a file of the cache. Renaming over one would make ext4 write it out at once."""
    (window.folder.root / CURVES / name).unlink(missing_ok=True)
    window.folder.write(f"{CURVES}/{name}", pack(arrays), derived=True)


def refresh(window: Window, tile: int, pixels: Ints) -> tuple[Floats, Floats]:
    """`fetch` for ascending pixels of one tile, which also caches them. For the writer only."""
    cache, today = _load(window, tile), int(window.numbers[-1])
    recent = cache["pixels"][cache["used"] > today - _KEEP_DAYS]
    every = np.union1d(pixels, recent) if len(pixels) + len(recent) <= MAX_CACHED else pixels
    flux, weight = _assemble(window, tile, every, cache)
    used = np.full(len(every), today)
    idle = ~np.isin(every, pixels)
    used[idle] = cache["used"][np.searchsorted(cache["pixels"], every[idle])]
    keys = np.array([day.key.encode() for day in window.days])
    arrays = {"keys": keys, "pixels": every, "used": used, "flux": flux, "weight": weight}
    store(window, str(tile), arrays)
    return flux.compress(~idle, axis=1), weight.compress(~idle, axis=1)
