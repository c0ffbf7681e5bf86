"""The Zarr cube of delivered maps.

Days fill append-only slots, so a late or replaced day never touches committed data. Chunks are
plain little-endian float64 with a CRC-32C, and are written and read here rather than through the
zarr library, which neither flushes them to disk, nor tells a lost chunk from missing data, nor
reads a few pixels without decoding the whole chunk. Any Zarr 3 reader opens the result.
"""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...schemas.base import Floats, Ints
from ...schemas.errors import DamageError
from ...schemas.grid import RingGrid
from ...schemas.survey import DayRecord
from ...stages.sky.astrometry import angles_deg
from ...stages.sky.pixels import column_ra_deg, directions, row_dec_deg
from .files import damaged, flush, map_checked, raw, with_checksum
from .folder import CUBE, Folder

_MAPS = {
    "flux": {"units": "mJy", "long_name": "band-averaged flux per beam, as delivered"},
    "weight": {"units": "mJy-2", "long_name": "inverse variance; 0 where missing"},
}
_SLOTS_PER_CHUNK = 1024


def _chunk(folder: Folder, array: str, slot: int, tile: int) -> str:
    return f"{CUBE}/{array}/c.{slot}.{tile}{'.0' * isinstance(folder.grid, RingGrid)}"


def write_day(folder: Folder, slot: int, flux: Floats, weight: Floats) -> list[Path]:
    """Write a slot's chunks. Returns what must be flushed before the ledger commits the day."""
    written = []
    for array, values in zip(_MAPS, (flux, weight), strict=True):
        (folder.root / CUBE / array).mkdir(parents=True, exist_ok=True)
        for tile in folder.tiles:
            data, name = raw(values[folder.span(tile)]), _chunk(folder, array, slot, tile)
            padding = bytes(8 * folder.tile_pixels - len(data))
            folder.write(name, with_checksum([data, padding]), derived=True)
            written.append(folder.root / name)
        written.append(folder.root / CUBE / array)
    return [*written, folder.root / CUBE, folder.root]


def flush_all(folder: Folder, paths: Sequence[Path]) -> None:
    if folder.durable:
        for path in paths:
            flush(path)


def read_chunk(folder: Folder, array: str, slot: int, tile: int, *, verify: bool = True) -> Floats:
    path = f"{folder.root}/{_chunk(folder, array, slot, tile)}"
    data = map_checked(path, verify=verify)
    if len(data) != 8 * folder.tile_pixels:
        raise damaged(path, "truncated")
    span = folder.span(tile)
    return data.view("<f8")[: span.stop - span.start]


def is_intact(folder: Folder, slot: int) -> bool:
    try:
        read_day(folder, slot)
    except DamageError:
        return False
    return True


def read_tile(
    folder: Folder, slot: int, tile: int, where: Ints | slice = slice(None), *, verify: bool = True
) -> tuple[Floats, Floats]:
    """Flux (0 where missing) and weight. ``where`` counts from the tile's first pixel."""
    flux, weight = (read_chunk(folder, name, slot, tile, verify=verify)[where] for name in _MAPS)
    return np.where(weight > 0, flux, 0), np.array(weight)


def read_day(folder: Folder, slot: int, pixels: Ints | None = None) -> tuple[Floats, Floats]:
    """Flux (0 where missing) and weight of a whole day, or of some of its pixels."""
    flux, weight = np.empty((2, folder.grid.n_pixels if pixels is None else len(pixels)))
    if pixels is None:
        for tile in folder.tiles:
            flux[folder.span(tile)], weight[folder.span(tile)] = read_tile(folder, slot, tile)
    else:
        for tile, which in folder.by_tile(pixels):
            where = pixels[which] - folder.span(tile).start
            flux[which], weight[which] = read_tile(folder, slot, tile, where)
    return flux, weight


def _metadata(
    dtype: str, dimensions: dict[str, int], chunks: Sequence[int], attributes: dict[str, str]
) -> dict[str, Any]:
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(dimensions.values()),
        "dimension_names": list(dimensions),
        "data_type": dtype,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(chunks)}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": {"float64": "NaN", "bool": False}.get(dtype, 0),
        "codecs": [{"name": "bytes", "configuration": {"endian": "little"}}, {"name": "crc32c"}],
        "attributes": attributes,
    }


_Coordinate = tuple[str, NDArray[Any], dict[str, str]]


def _sky_coordinates(folder: Folder, values: bool) -> dict[str, _Coordinate]:
    grid = folder.grid
    if isinstance(grid, RingGrid):
        folded = "CIRS of date; above 90 is the lower transit, at 180 - dec and ra + 180"
        return {
            "ra": ("ra", column_ra_deg(grid), {"units": "deg", "long_name": "CIRS of date"}),
            "el": ("el", np.array(grid.el), {"units": "1", "long_name": "sin(zenith angle)"}),
            "dec": ("el", row_dec_deg(grid), {"units": "deg", "long_name": folded}),
        }
    pixels = np.arange(grid.n_pixels if values else 0)
    ra, dec = angles_deg(directions(grid, pixels))
    return {
        "pixel": ("pixel", pixels, {"long_name": f"RING index in the {grid}"}),
        "ra": ("pixel", ra, {"units": "deg", "long_name": "ICRS"}),
        "dec": ("pixel", dec, {"units": "deg", "long_name": "ICRS"}),
    }


def _day_coordinates(days: Sequence[DayRecord]) -> dict[str, _Coordinate]:
    mjd = np.array([day.mjd for day in days])
    columns: dict[str, tuple[NDArray[Any], dict[str, str]]] = {
        "slot": (np.arange(len(days)), {"long_name": "order of arrival"}),
        "mjd": (mjd, {"units": "d", "long_name": "UTC; a ring map's start"}),
        "time": (
            np.round((mjd - 40587) * 86_400_000).astype(np.int64),
            {"units": "milliseconds since 1970-01-01", "calendar": "proleptic_gregorian"},
        ),
        "day": (np.array([day.day for day in days], np.int64), {"long_name": "LSD or whole MJD"}),
        "current": (
            np.array([day.current for day in days], bool),
            {"long_name": "false where a later slot replaces this one"},
        ),
    }
    return {name: ("slot", *column) for name, column in columns.items()}


def _refresh(folder: Folder, name: str, parts: list[Any]) -> None:
    path = folder.root / CUBE / name
    if not path.exists() or path.read_bytes() != b"".join(parts):
        path.parent.mkdir(parents=True, exist_ok=True)
        folder.write(f"{CUBE}/{name}", parts, derived=True)


def describe(folder: Folder, days: Sequence[DayRecord], *, sky: bool = False) -> None:
    """Bring the coordinates and metadata up to the committed days. ``sky``: the fixed ones too.

    The consolidated metadata goes last, so a reader never sees a slot that is not whole.
    """
    grid = folder.grid
    sizes = {"slot": len(days)}
    if isinstance(grid, RingGrid):
        sizes |= {"el": grid.n_el, "ra": grid.n_ra}
        chunks = [1, folder.tile_pixels // grid.n_ra, grid.n_ra]
    else:
        sizes |= {"pixel": grid.n_pixels}
        chunks = [1, folder.tile_pixels]
    sky = sky or not (folder.root / CUBE / "zarr.json").exists()
    coordinates, arrays = _day_coordinates(days) | _sky_coordinates(folder, sky), {}
    for name, (axis, values, attributes) in coordinates.items():
        size = _SLOTS_PER_CHUNK if axis == "slot" else sizes[axis]
        arrays[name] = _metadata(values.dtype.name, {axis: sizes[axis]}, [size], attributes)
        for i, start in enumerate(range(0, len(values) if sky or axis == "slot" else 0, size)):
            part = values[start : start + size]
            _refresh(
                folder, f"{name}/c.{i}", with_checksum([raw(np.pad(part, (0, size - len(part))))])
            )
    listed = {"coordinates": " ".join(name for name in coordinates if name not in sizes)}
    for name, attributes in _MAPS.items():
        arrays[name] = _metadata("float64", sizes, chunks, attributes | listed)
    group = {
        "zarr_format": 3,
        "node_type": "group",
        "attributes": {"title": "slowglow daily maps", "grid": str(grid)},
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": arrays},
    }
    for name, document in [*((f"{n}/", a) for n, a in arrays.items()), ("", group)]:
        _refresh(folder, f"{name}zarr.json", [json.dumps(document).encode()])
