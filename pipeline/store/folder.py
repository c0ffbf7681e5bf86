"""The survey folder: where everything lies, and how the sky is cut into tiles."""

import contextlib
import math
import os
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...schemas.band import Band
from ...schemas.base import Ints
from ...schemas.grid import Grid
from .files import Arrays, digest, flush, pack, unpack, write_whole

LEDGER, LOCK, FEED = "ledger.sqlite", ".lock", "alerts.jsonl"
CUBE, CONFIG = "cube.zarr", "settings.toml"
BANKS, SOLUTIONS, REFERENCES = "banks", "calibration/days", "calibration/reference"
PLANES, PRODUCTS, CATALOGS = "calibration/planes", "calibration/products", "catalog"
CACHE, SUMS, CURVES, DRAFTS = "cache", "cache/sums", "cache/curves", "cache/drafts"
FILTERED = "cache/filtered"
_HOMES = (BANKS, SOLUTIONS, REFERENCES, PLANES, PRODUCTS, CATALOGS, SUMS, CURVES, FILTERED, DRAFTS)

_TILE_PIXELS = 196_608


def tile_pixels(grid: Grid) -> int:
    """The size of a new survey's tiles: whole rows, and an even number of them if it is large."""
    count = 1 if grid.n_pixels < 30_000 else 2 * math.ceil(grid.n_pixels / _TILE_PIXELS / 2)
    row = math.prod(grid.shape[1:])
    return math.ceil(grid.n_pixels / row / count) * row


@dataclass(frozen=True)
class Folder:
    """A tile is a run of pixels: one chunk of each day in the cube, and one task of the search."""

    root: Path
    grid: Grid
    tile_pixels: int
    durable: bool = True
    """False for a scratch survey, whose files need not outlive a power cut."""
    sub_band_mhz: tuple[float, ...] = ()
    """The centres of the sub-bands that the cube stores. Empty if the band average is the one."""

    @staticmethod
    def new(root: Path, grid: Grid, band: Band | None, durable: bool = True) -> "Folder":
        centres = tuple(band.centres_mhz) if band and band.n_sub_bands > 1 else ()
        return Folder(root, grid, tile_pixels(grid), durable, centres)

    @property
    def n_sub_bands(self) -> int:
        return len(self.sub_band_mhz) or 1

    @property
    def tiles(self) -> range:
        return range(math.ceil(self.grid.n_pixels / self.tile_pixels))

    def span(self, tile: int) -> slice:
        start = tile * self.tile_pixels
        return slice(start, min(start + self.tile_pixels, self.grid.n_pixels))

    def pixels(self, tile: int) -> Ints:
        return np.arange(self.span(tile).start, self.span(tile).stop)

    def by_tile(self, pixels: Ints) -> Iterator[tuple[int, Ints]]:
        """Each tile that holds some of the pixels, with their indices in the list."""
        tiles = pixels // self.tile_pixels
        for tile in np.unique(tiles).tolist():
            yield tile, np.flatnonzero(tiles == tile)

    def prepare(self) -> None:
        """Make the sub-folders, and clear away what a dead writer left half done."""
        for name in _HOMES:
            if not (path := self.root / name).is_dir():
                path.mkdir(parents=True)
                for parent in (path.parent, self.root, self.root.parent) if self.durable else ():
                    with contextlib.suppress(PermissionError):
                        flush(parent)
        self.sweep(DRAFTS, ())

    def write(self, name: str, parts: Iterable[Any], *, derived: bool = False) -> None:
        """``derived`` files are checked when read and rebuilt if wrong, so they need no flush."""
        write_whole(
            self.root / name, parts, self.root / DRAFTS, durable=self.durable and not derived
        )

    def refresh(self, name: str, parts: list[Any]) -> None:
        """Write a small derived file, unless it already holds this."""
        if not (path := self.root / name).exists() or path.read_bytes() != b"".join(parts):
            path.parent.mkdir(parents=True, exist_ok=True)
            self.write(name, parts, derived=True)

    def bank_path(self, name: str) -> Path:
        return self.root / BANKS / f"{name}.npz"

    def keep(self, kind: str, arrays: Arrays, *, derived: bool = False) -> str:
        """Store arrays under the digest of their content, and return it."""
        parts = pack(arrays)
        name = digest(parts)
        self.write(f"{kind}/{name}", parts, derived=derived)
        return name

    def load(self, kind: str, name: str) -> dict[str, NDArray[Any]]:
        """Read-only views of what `keep` stored. Raises `DamageError` if it is lost or corrupt."""
        return unpack(self.root / kind / name)

    def names(self, kind: str) -> list[str]:
        """The files of one sub-folder, which a survey of an older format may lack."""
        try:
            return os.listdir(self.root / kind)  # noqa: PTH208 (far quicker than Paths)
        except FileNotFoundError:
            return []

    def sweep(self, kind: str, wanted: Container[str | None]) -> None:
        """Delete the other files of one sub-folder."""
        for name in self.names(kind):
            if name not in wanted:
                (self.root / kind / name).unlink(missing_ok=True)
