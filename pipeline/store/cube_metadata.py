"""The cube's Zarr 3 metadata and coordinates, which follow the ledger, for other programs."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...schemas.errors import DamageError
from ...schemas.grid import ImageGrid, RingGrid
from ...schemas.survey import DayRecord
from ...stages.sky.astrometry import angles_deg
from ...stages.sky.pixels import column_ra_deg, directions, row_dec_deg
from .cube import BLOSC
from .files import map_checked, raw, with_checksum
from .folder import CUBE, Folder

_MAPS = {
    "flux": {"units": "mJy", "long_name": "band-averaged flux per beam, as delivered"},
    "weight": {"units": "mJy-2", "long_name": "inverse variance; 0 where missing"},
}
_SUB_MAPS = {
    "sub_flux": {"units": "mJy", "long_name": "each sub-band's flux per beam, as delivered"},
    "sub_weight": _MAPS["weight"],
}
_AXES = {"ring": ("el", "ra"), "healpix": ("pixel",), "image": ("y", "x")}
_SLOTS_PER_CHUNK = 1024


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
        "fill_value": {"float64": "NaN", "float32": "NaN", "bool": False}.get(dtype, 0),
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
    if isinstance(grid, ImageGrid):
        counted = {"long_name": "FITS pixel less one; the WCS is among the group's attributes"}
        return {
            axis: (axis, np.arange(size), counted)
            for axis, size in zip("yx", grid.shape, strict=True)
        }
    pixels = np.arange(grid.n_pixels if values else 0)
    ra, dec = angles_deg(directions(grid, pixels))
    return {
        "pixel": ("pixel", pixels, {"long_name": f"RING index in the {grid}"}),
        "ra": ("pixel", ra, {"units": "deg", "long_name": "ICRS"}),
        "dec": ("pixel", dec, {"units": "deg", "long_name": "ICRS"}),
    }


def _band_coordinates(folder: Folder, days: Sequence[DayRecord]) -> dict[str, _Coordinate]:
    if folder.n_sub_bands == 1:
        return {}
    kept = np.array([not day.sub_bands_dropped for day in days], bool)
    return {
        "freq_mhz": ("sub_band", np.array(folder.sub_band_mhz), {"units": "MHz"}),
        "has_sub_bands": ("slot", kept, {"long_name": "false once they have been dropped"}),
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


def describe(folder: Folder, days: Sequence[DayRecord], *, sky: bool = False) -> None:
    """Bring the coordinates and metadata up to the committed days. ``sky``: the fixed ones too.

    The consolidated metadata goes last, so a reader never sees a slot that is not whole.
    """
    grid = folder.grid
    sizes = {"slot": len(days)} | dict(zip(_AXES[grid.kind], grid.shape, strict=True))
    chunks = [1, folder.tile_pixels // math.prod(grid.shape[1:]), *grid.shape[1:]]
    wcs = {"wcs": grid.wcs} if isinstance(grid, ImageGrid) else {}
    sky = sky or not (folder.root / CUBE / "zarr.json").exists()
    coordinates, arrays = _day_coordinates(days) | _sky_coordinates(folder, sky), {}
    listed = {"coordinates": " ".join(name for name in coordinates if name not in sizes)}
    coordinates |= (of_band := _band_coordinates(folder, days))
    sub_sizes = {"slot": len(days), "sub_band": folder.n_sub_bands} | sizes
    for name, (axis, values, attributes) in coordinates.items():
        size = _SLOTS_PER_CHUNK if axis == "slot" else sub_sizes[axis]
        arrays[name] = _metadata(values.dtype.name, {axis: sub_sizes[axis]}, [size], attributes)
        for i, start in enumerate(range(0, len(values) if sky or axis == "slot" else 0, size)):
            part = values[start : start + size]
            padded = raw(np.pad(part, (0, size - len(part))))
            folder.refresh(f"{CUBE}/{name}/c.{i}", with_checksum([padded]))
    for name, attributes in _MAPS.items():
        arrays[name] = _metadata("float64", sizes, chunks, attributes | listed)
    if of_band:
        listed = {"coordinates": " ".join([listed["coordinates"], *of_band])}
        for name, attributes in _SUB_MAPS.items():
            arrays[name] = _metadata("float32", sub_sizes, [1, *chunks], attributes | listed)
        arrays["sub_weight"]["codecs"].insert(1, {"name": "blosc", "configuration": BLOSC})
        arrays["sub_weight"]["fill_value"] = 0
    group = {
        "zarr_format": 3,
        "node_type": "group",
        "attributes": {"title": "slowglow daily maps", "grid": str(grid)} | wcs,
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": arrays},
    }
    for name, document in [*((f"{n}/", a) for n, a in arrays.items()), ("", group)]:
        folder.refresh(f"{CUBE}/{name}zarr.json", [json.dumps(document).encode()])


def check(folder: Folder) -> None:
    """Raises `DamageError` unless the metadata parses and each coordinate is intact."""
    home = folder.root / CUBE
    try:
        arrays = json.loads((home / "zarr.json").read_bytes())["consolidated_metadata"]["metadata"]
        for name, array in arrays.items():
            json.loads((home / name / "zarr.json").read_bytes())
            size = array["chunk_grid"]["configuration"]["chunk_shape"][0]
            for i in range(-(-array["shape"][0] // size) if len(array["shape"]) == 1 else 0):
                map_checked(home / name / f"c.{i}")
    except (OSError, ValueError, KeyError, TypeError, DamageError) as error:
        cause = str(error).partition("; ")[0]
        raise DamageError(f"{home}: its metadata is damaged ({cause})") from error
