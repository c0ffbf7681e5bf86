"""Telling a file's format from its first bytes, since names can mislead."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import Literal

from .containers import Container
from .refusal import COPY_AGAIN, Unusable

Format = Literal["hdf5", "zarr", "zip", "fits", "gzip"]

_MAGIC: dict[bytes, Format] = {
    b"\x89HDF\r\n\x1a\n": "hdf5",
    b"PK": "zip",
    b"SIMPLE  =": "fits",
    b"\x1f\x8b": "gzip",
}
_HDF5_USER_BLOCKS = (512, 1024, 2048, 4096)


def format_of(path: Path) -> Format:
    if path.is_dir():
        return "zarr"
    if path.stat().st_size == 0:  # also a pipe, which would block
        raise Unusable(f"the file is empty; {COPY_AGAIN}")
    with path.open("rb") as file:
        start = file.read(_HDF5_USER_BLOCKS[-1] + 8)
    for magic, name in _MAGIC.items():
        offsets = (0, *_HDF5_USER_BLOCKS) if name == "hdf5" else (0,)
        if any(start.startswith(magic, offset) for offset in offsets):
            return name
    raise Unusable(
        "not an HDF5, Zarr or FITS file; unpack it, fetch it again or move it away from the maps"
    )


def open_container(path: Path) -> AbstractContextManager[Container]:
    if format_of(path) == "hdf5":
        from .hdf5_files import open_hdf5

        return open_hdf5(path)
    from .zarr_files import open_zarr

    return open_zarr(path)
