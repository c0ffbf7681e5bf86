"""Checking the search's caches against the cube."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...schemas.errors import DamageError
from . import curves, sums
from .files import map_checked, unpack
from .folder import CURVES, SUMS, Folder
from .series import Series


def _compare(path: Path, ours: Any, theirs: Any) -> None:
    if not np.allclose(ours, theirs, rtol=1e-12, atol=0):
        raise DamageError(f"{path}: it disagrees with the cube")


def _check_sums(series: Series, tile: int, span: slice, path: Path) -> None:
    stored, built = unpack(path), sums.build(series, span, tile)._asdict()
    for name in stored.keys() & {name for name, values in built.items() if values is not None}:
        _compare(path, stored[name], built[name])


def _check_curves(series: Series, path: Path) -> None:
    pixels = np.array(unpack(path)["pixels"])
    _compare(path, *(curves.fetch(series, pixels, cached=cached) for cached in (True, False)))


def _is_settled(series: Series) -> bool:
    """Whether every sum should be there: not after a run that died, or a restore without them."""
    present = {path.name.partition(".")[0] for path in (series.folder.root / SUMS).glob("*")}
    return len(series.keys) > 1 and bool(present) and present <= set(series.bin_names)


def checks(series: Series, tile: int) -> Iterator[Callable[[], object]]:
    """One for each of a tile's files. It raises `DamageError` if the file is wrong."""
    root, settled = series.folder.root, _is_settled(series)
    for span, name in zip(series.bins, sums.file_names(series, tile), strict=True):
        if settled or (root / SUMS / name).exists():
            yield partial(_check_sums, series, tile, span, root / SUMS / name)
    for path in (root / SUMS).glob(f"*.{tile}.days"):
        yield partial(map_checked, path)
    for path in (root / CURVES).glob(str(tile)):
        yield partial(_check_curves, series, path)


def clear(folder: Folder) -> None:
    """Delete them all."""
    for kind in (SUMS, CURVES):
        folder.sweep(kind, ())
