"""The combined planes, the running sky behind them, the point-source filter, and filtered days.

Filtered days are a cache, one file for each day and tile. The rest is named after its content.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.errors import DamageError
from ...stages.calibration.running_sky import RunningSky
from ...stages.calibration.sub_bands import Plane
from ...stages.filter.design import Design
from ...stages.filter.filter import Filter
from ...stages.filter.plan import Plan
from ...stages.filter.steady import DriftModel
from ...stages.response import Response
from .files import damaged, pack, unpack
from .folder import FILTERED, PLANES, PRODUCTS, Folder

RUNNING_SKY, PLAN, DRIFT_MODEL = "running sky", "filter", "drift model"
"""Keys of ``State.products``."""


class FilterNames(NamedTuple):
    plan: str
    strips: tuple[tuple[str, str], ...]
    """Each strip's small arrays, and its matrix."""

    @staticmethod
    def among(products: Mapping[str, str]) -> "FilterNames | None":
        if PLAN not in products:
            return None
        count = sum(key.startswith("strip ") for key in products)
        strips = ((products[f"strip {i}"], products[f"matrix {i}"]) for i in range(count))
        return FilterNames(products[PLAN], tuple(strips))

    @property
    def products(self) -> dict[str, str]:
        named = {PLAN: self.plan}
        for i, (small, matrix) in enumerate(self.strips):
            named |= {f"strip {i}": small, f"matrix {i}": matrix}
        return named


def keep_plane(folder: Folder, plane: Plane) -> str:
    arrays = {name: np.asarray(part, np.float32).ravel() for name, part in plane._asdict().items()}
    return folder.keep(PLANES, arrays | {"spikes": plane.spikes})


def load_plane(folder: Folder, name: str) -> Plane:
    """Read-only and flat."""
    return Plane(**unpack(_verified(folder.root / PLANES / name), verify=False))


@lru_cache(maxsize=512)
def _verify(path: Path, *stamp: int) -> None:
    """A plane is one file for all the tiles, so it is checked once until it is touched."""
    unpack(path)


def _verified(path: Path) -> Path:
    try:
        _verify(path, (status := path.stat()).st_ino, status.st_ctime_ns)
    except FileNotFoundError:
        raise damaged(path, "missing") from None
    return path


def _read(
    folder: Folder, name: str, pixels: Ints | slice, verify: bool, count: int
) -> list[Floats]:
    path = folder.root / PLANES / name
    try:
        arrays = unpack(_verified(path) if verify else path, verify=False)
        return [a[pixels].astype(float) for a in [*arrays.values()][:count]]
    except (ValueError, TypeError):  # it is short or garbled
        raise damaged(path, "corrupt") from None


def read_plane(
    folder: Folder, name: str, pixels: Ints | slice, *, verify: bool = True
) -> tuple[Floats, Floats]:
    """Flux and weight, in double precision."""
    flux, weight = _read(folder, name, pixels, verify, 2)
    return flux, weight


def read_tilted(folder: Folder, name: str, pixels: Ints) -> list[Floats]:
    """The flux, weight and tilt of a few pixels, unverified."""
    return _read(folder, name, pixels, False, 3)


def keep_running_sky(folder: Folder, sky: RunningSky) -> str:
    return folder.keep(PRODUCTS, vars(sky))


def load_running_sky(folder: Folder, name: str, *, verify: bool = True) -> RunningSky:
    return RunningSky(**unpack(folder.root / PRODUCTS / name, verify=verify))


def keep_drift_model(folder: Folder, model: DriftModel, *, draft: bool = False) -> str:
    """No commit will refer to a ``draft``, so it needs no flush."""
    return folder.keep(PRODUCTS, vars(model), derived=draft)


@lru_cache(maxsize=2)
def load_drift_model(folder: Folder, name: str) -> DriftModel:
    return DriftModel(**folder.load(PRODUCTS, name))


def keep_plan(folder: Folder, plan: Plan) -> str:
    return folder.keep(PRODUCTS, plan.to_arrays())


@lru_cache(maxsize=2)
def load_plan(folder: Folder, name: str) -> Plan:
    return Plan.from_arrays(folder.load(PRODUCTS, name))


def keep_design(folder: Folder, design: Design) -> tuple[str, str]:
    small = dataclasses.replace(design, matrix=design.matrix[:0])
    return folder.keep(PRODUCTS, vars(small)), folder.keep(PRODUCTS, {"matrix": design.matrix})


@lru_cache(maxsize=2)
def load_filter(folder: Folder, names: FilterNames, response: Response) -> Filter:
    plan, checked = load_plan(folder, names.plan), set[int]()
    small = [folder.load(PRODUCTS, name) for name, _ in names.strips]
    designs = [Design(**{key: a.copy() for key, a in arrays.items()}) for arrays in small]

    def matrix(strip: int) -> Floats:
        path = folder.root / PRODUCTS / names.strips[strip][1]
        values = unpack(path, verify=strip not in checked)["matrix"]
        checked.add(strip)
        return values

    return Filter(response.imager(plan.shares.tolist()), plan, designs, matrix)


def _path(folder: Folder, key: str, tile: int) -> Path:
    return folder.root / FILTERED / f"{key}.{tile}"


def cached_day(
    folder: Folder, key: str, tile: int, *, verify: bool = True
) -> tuple[Floats, Floats] | None:
    """Flux and weight of a tile's pixels and then of its watched sources; None if not intact."""
    try:
        arrays = unpack(_path(folder, key, tile), verify=verify)
    except (DamageError, ValueError, TypeError):
        return None
    return arrays["flux"], arrays["weight"]


def lacking(folder: Folder, keys: Sequence[str], tile: int) -> list[int]:
    """Which of these days have no file. One that proves corrupt is made again as it is read."""
    return [i for i, key in enumerate(keys) if not _path(folder, key, tile).exists()]


def cache_day(folder: Folder, key: str, tile: int, flux: Floats, weight: Floats) -> None:
    folder.write(f"{FILTERED}/{key}.{tile}", pack({"flux": flux, "weight": weight}), derived=True)


def sweep(folder: Folder, keys: Sequence[str]) -> None:
    """Delete the filtered days but these."""
    folder.sweep(FILTERED, {f"{key}.{tile}" for key in keys for tile in folder.tiles})
