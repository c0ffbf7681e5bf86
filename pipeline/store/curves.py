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
from . import records
from .files import damaged, pack, unpack
from .folder import CUBE, CURVES, SUMS
from .series import Series

MAX_CACHED = 32_768
"""Pixels of one tile: 140 MB for a year."""

_KEEP_DAYS = 16
"""A pixel near the screen's limit comes and goes, and is cheaper to keep than to read again."""


def _read(
    series: Series, days: Sequence[int], tile: int, pixels: Ints, verify: bool
) -> tuple[Floats, Floats]:
    shape = (len(days), len(pixels))
    flux, weight = np.empty(shape), np.empty(shape, np.float32)
    where = pixels - series.folder.span(tile).start
    for i, day in enumerate(days if len(pixels) else ()):
        flux[i], weight[i] = series.read_day(day, tile, where, verify=verify)
    return flux, weight


def _read_all(series: Series, tile: int, pixels: Ints) -> tuple[Floats, Floats]:
    """Every day: from the bins' records where they are intact, and else from the cube."""
    shape = (len(series.keys), len(pixels))
    flux, weight = np.empty(shape), np.empty(shape, np.float32)
    home, where = series.folder.root / SUMS, pixels - series.folder.span(tile).start
    for span, name in zip(series.bins if len(pixels) else (), series.bin_names, strict=False):
        days = range(span.start, span.stop)
        found = (
            records.read(home / f"{name}.{tile}.days", len(days), where) if len(days) > 1 else None
        )
        flux[span], weight[span] = found or _read(series, days, tile, pixels, verify=False)
    return flux, weight


def _load(series: Series, tile: int) -> dict[str, NDArray[Any]]:
    try:
        return unpack(series.folder.root / CURVES / str(tile))
    except DamageError:
        none = np.empty(0, np.int64)
        return {"keys": np.empty(0, "S1"), "pixels": none, "used": none}


def _assemble(
    series: Series, tile: int, pixels: Ints, cache: dict[str, NDArray[Any]]
) -> tuple[Floats, Floats]:
    rows = {key.decode(): row for row, key in enumerate(cache["keys"].tolist())}
    row = np.array([rows.get(key, -1) for key in series.keys])
    held = np.isin(pixels, cache["pixels"])
    if not held.any() or (row < 0).all():
        return _read_all(series, tile, pixels)
    column = np.searchsorted(cache["pixels"], pixels)
    flux, weight = (
        cache[name].take(column, axis=1, mode="clip").take(row, axis=0, mode="clip")
        for name in ("flux", "weight")
    )
    fresh = np.flatnonzero(row < 0)
    flux[fresh], weight[fresh] = _read(series, fresh.tolist(), tile, pixels, verify=False)
    flux[:, ~held], weight[:, ~held] = _read_all(series, tile, pixels[~held])
    return flux, weight


def fetch(
    series: Series, pixels: Ints, *, cached: bool = True, verify: bool = False
) -> tuple[Floats, Floats]:
    """Flux and weight, shape (days, pixels). Changes nothing on disk.

    Checking a chunk means reading all of it, so without ``verify`` only its size is checked.
    """
    shape = (len(series.keys), len(pixels))
    flux, weight = np.empty(shape), np.empty(shape, np.float32)
    for tile, which in series.folder.by_tile(pixels):
        flux[:, which], weight[:, which] = (
            _assemble(series, tile, pixels[which], _load(series, tile))
            if cached and not verify
            else _read(series, range(len(series.keys)), tile, pixels[which], verify)
        )
    return flux, weight


def _forget(series: Series, tile: int) -> None:
    (series.folder.root / CURVES / str(tile)).unlink(missing_ok=True)


def disagreement(series: Series, tile: int, pixels: Ints) -> DamageError:
    """The error for light curves that do not add up to their sums. Drops the tile's cache."""
    _forget(series, tile)
    fetch(series, pixels[:1], verify=True)  # names the chunk, if one is corrupt
    return damaged(series.folder.root / CUBE, "it disagrees with the running sums")


def refresh(series: Series, tile: int, pixels: Ints) -> tuple[Floats, Floats]:
    """`fetch` for ascending pixels of one tile, which also caches them. For the writer only."""
    cache, today = _load(series, tile), int(series.numbers[-1])
    recent = cache["pixels"][cache["used"] > today - _KEEP_DAYS]
    every = np.union1d(pixels, recent) if len(pixels) + len(recent) <= MAX_CACHED else pixels
    flux, weight = _assemble(series, tile, every, cache)
    used = np.full(len(every), today)
    idle = ~np.isin(every, pixels)
    used[idle] = cache["used"][np.searchsorted(cache["pixels"], every[idle])]
    keys = np.array([key.encode() for key in series.keys])
    arrays = {"keys": keys, "pixels": every, "used": used, "flux": flux, "weight": weight}
    _forget(series, tile)  # renaming over a file would make ext4 write it out at once
    series.folder.write(f"{CURVES}/{tile}", pack(arrays), derived=True)
    return flux.compress(~idle, axis=1), weight.compress(~idle, axis=1)
