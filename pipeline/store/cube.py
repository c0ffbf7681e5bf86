"""The Zarr cube of delivered maps.

Days fill append-only slots, so a late or replaced day never touches committed data. Chunks are
little-endian floats with a CRC-32C, and are written and read here rather than through the zarr
library, which neither flushes them to disk, nor tells a lost chunk from missing data, nor reads a
few pixels without decoding the whole chunk. Any Zarr 3 reader opens the result.
"""

import os
from collections.abc import Callable, Container, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.errors import DamageError
from ...schemas.survey import DayRecord
from .files import damaged, digest, flush, map_checked, raw, with_checksum
from .folder import CUBE, Folder

AVERAGE, SUB_BANDS = ("flux", "weight"), ("sub_flux", "sub_weight")
_TYPES = dict.fromkeys(AVERAGE, np.dtype("<f8")) | dict.fromkeys(SUB_BANDS, np.dtype("<f4"))

BLOSC: dict[str, Any] = {
    "cname": "zstd", "clevel": 1, "shuffle": "shuffle", "typesize": 4, "blocksize": 2**20
}  # fmt: skip
"""Zarr's codec for ``sub_weight``. A block spans a tile, because weights repeat from row to row."""


def _chunk(folder: Folder, array: str, slot: int, tile: int, sub_band: int = 0) -> str:
    of_band = f".{sub_band}" * (array in SUB_BANDS)
    return f"{CUBE}/{array}/c.{slot}{of_band}.{tile}{'.0' * len(folder.grid.shape[1:])}"


def _blosc() -> Any:
    from numcodecs import Blosc  # slow to import

    return Blosc(BLOSC["cname"], BLOSC["clevel"], Blosc.SHUFFLE, BLOSC["blocksize"])


def content_digest(flux: Floats, weight: Floats) -> str:
    """Names the band average or the sub-bands of a day, in the type that the cube stores."""
    return digest([raw(flux), raw(weight)])


def write_day(
    folder: Folder, slot: int, flux: Floats, weight: Floats, arrays: Sequence[str] = AVERAGE
) -> list[Path]:
    """Write a slot's chunks. Returns what must be flushed before the ledger commits the day.

    For the ``arrays`` `SUB_BANDS`, flux and weight have shape (sub-bands, pixels).
    """
    written = []
    for array, maps in zip(arrays, (flux, weight), strict=True):
        (folder.root / CUBE / array).mkdir(parents=True, exist_ok=True)
        for sub_band, values in enumerate(np.atleast_2d(maps)):
            for tile in folder.tiles:
                data = np.asarray(values[folder.span(tile)], _TYPES[array])
                if len(data) < folder.tile_pixels:
                    data = np.pad(data, (0, folder.tile_pixels - len(data)))
                encoded = _blosc().encode(data) if array == "sub_weight" else raw(data)
                name = _chunk(folder, array, slot, tile, sub_band)
                folder.write(name, with_checksum([encoded]), derived=True)
                written.append(folder.root / name)
        written.append(folder.root / CUBE / array)
    return [*written, folder.root / CUBE, folder.root]


def flush_all(folder: Folder, paths: Sequence[Path]) -> None:
    if folder.durable:
        for path in paths:
            flush(path)


def read_chunk(
    folder: Folder, array: str, slot: int, tile: int, sub_band: int = 0, *, verify: bool = True
) -> Floats:
    path = f"{folder.root}/{_chunk(folder, array, slot, tile, sub_band)}"
    data = map_checked(path, verify=verify)
    if array == "sub_weight":
        data = np.frombuffer(_blosc().decode(data), np.uint8)
    if len(data) != _TYPES[array].itemsize * folder.tile_pixels:
        raise damaged(path, "truncated")
    span = folder.span(tile)
    return data.view(_TYPES[array])[: span.stop - span.start]


def read_tile(
    folder: Folder, slot: int, tile: int, where: Ints | slice = slice(None), *, verify: bool = True
) -> tuple[Floats, Floats]:
    """Flux (0 where missing) and weight. ``where`` counts from the tile's first pixel."""
    flux, weight = (read_chunk(folder, name, slot, tile, verify=verify)[where] for name in AVERAGE)
    return np.where(weight > 0, flux, 0), np.array(weight)


def _read_sub_tile(
    folder: Folder, slot: int, sub_band: int, tile: int, where: Ints | slice
) -> tuple[Floats, Floats]:
    flux, weight = (read_chunk(folder, name, slot, tile, sub_band)[where] for name in SUB_BANDS)
    return np.where(weight > 0, flux, 0), weight


def _gather(
    folder: Folder,
    read: Callable[[int, Ints | slice], tuple[Floats, Floats]],
    pixels: Ints | None,
    dtype: type = float,
) -> tuple[Floats, Floats]:
    both: Floats = np.empty((2, folder.grid.n_pixels if pixels is None else len(pixels)), dtype)
    flux, weight = both
    if pixels is None:
        for tile in folder.tiles:
            flux[folder.span(tile)], weight[folder.span(tile)] = read(tile, slice(None))
    else:
        for tile, which in folder.by_tile(pixels):
            flux[which], weight[which] = read(tile, pixels[which] - folder.span(tile).start)
    return flux, weight


def read_day(folder: Folder, slot: int, pixels: Ints | None = None) -> tuple[Floats, Floats]:
    """Float64 flux (0 where missing) and weight of a whole day, or of some of its pixels."""
    return _gather(folder, partial(read_tile, folder, slot), pixels)


def read_sub_band(
    folder: Folder, slot: int, sub_band: int, pixels: Ints | None = None
) -> tuple[Floats, Floats]:
    """As `read_day`, in the type that is stored. A survey's only sub-band is its band average.

    The caller checks ``DayRecord.sub_bands_dropped``: here, chunks that are gone are damage.
    """
    if sub_band not in range(folder.n_sub_bands):
        raise IndexError(f"no sub-band {sub_band} among {folder.n_sub_bands}")
    if folder.n_sub_bands == 1:
        return read_day(folder, slot, pixels)
    return _gather(folder, partial(_read_sub_tile, folder, slot, sub_band), pixels, np.float32)


def check_day(folder: Folder, day: DayRecord) -> None:
    """Raises `DamageError` unless the slot holds all that the ledger says it does."""
    stored = [(AVERAGE, 1, day.digest)]
    if day.sub_digest and not day.sub_bands_dropped:
        stored.append((SUB_BANDS, folder.n_sub_bands, day.sub_digest))
    for arrays, n_maps, expected in stored:
        chunks = (
            read_chunk(folder, array, day.slot, tile, sub_band)
            for array in arrays
            for sub_band in range(n_maps)
            for tile in folder.tiles
        )
        if digest(map(raw, chunks)) != expected:
            raise DamageError(f"{folder.root / CUBE}: slot {day.slot} holds another day's data")


def is_intact(folder: Folder, day: DayRecord) -> bool:
    try:
        check_day(folder, day)
    except DamageError:
        return False
    return True


def chunks(folder: Folder, arrays: Sequence[str]) -> Iterator[tuple[int, os.DirEntry[str]]]:
    """Each chunk that these arrays have on disk, with its slot."""
    for array in arrays:
        if (home := folder.root / CUBE / array).is_dir():
            for entry in list(os.scandir(home)):
                kind, slot, *_ = *entry.name.split("."), ""
                if kind == "c" and slot.isdecimal():
                    yield int(slot), entry


def delete_sub_bands(folder: Folder, slots: Container[int]) -> int:
    """For days that the ledger already marks as dropped. Returns the bytes that this frees."""
    freed = 0
    for slot, entry in chunks(folder, SUB_BANDS):
        if slot in slots:
            freed += entry.stat().st_size
            Path(entry).unlink()
    return freed
