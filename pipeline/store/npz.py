"""NumPy archives of plain numbers, written whole or not at all."""

import io
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from ...schemas.base import Floats
from .files import write_whole

_MAX_BYTES = 2**30


def write_npz(path: Path, arrays: Mapping[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savez_compressed(archive := io.BytesIO(), **arrays)
    write_whole(path, [archive.getbuffer()], path.parent, durable=True)


def read_npz(path: Path) -> dict[str, Floats]:
    """Every array as float64. Raises ValueError for anything but an intact archive of numbers."""
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
                    raise ValueError("larger than 1 GiB")
                return {
                    name.removesuffix(".npy"): np.lib.format.read_array(
                        archive.open(name), allow_pickle=False
                    ).astype(np.float64, casting="same_kind")
                    for name in archive.namelist()
                }
        except (
            zipfile.BadZipFile, zlib.error, EOFError, MemoryError, OSError, RuntimeError,
            SyntaxError, TokenError, TypeError,
        ) as error:  # fmt: skip
            raise ValueError(str(error)) from error
