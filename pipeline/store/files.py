"""Files that appear whole or not at all, and that carry their own checksum."""

import hashlib
import json
import math
import mmap
import os
import uuid
from collections.abc import Iterable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
from numpy.typing import NDArray

from ...schemas.errors import DamageError

Arrays = Mapping[str, NDArray[Any]]
_ALIGN = 64
_POPULATE = getattr(mmap, "MAP_POPULATE", 0)
"""Maps every page in one call, which is quicker than faulting each in. Linux only."""


def flush(path: Path) -> None:
    """Make sure that a file, or a folder's list of names, has reached the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_whole(path: Path, parts: Iterable[Any], drafts: Path, *, durable: bool) -> None:
    """Write buffers to a draft, then move it into place."""
    draft = drafts / uuid.uuid4().hex
    try:
        with draft.open("wb") as file:
            file.writelines(parts)
        if durable:
            flush(draft)
        draft.replace(path)
        if durable:
            flush(path.parent)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise OSError(error.errno, error.strerror, str(path)) from error


def raw(values: NDArray[Any]) -> NDArray[np.uint8]:
    """The little-endian bytes of an array."""
    return np.ascontiguousarray(values, values.dtype.newbyteorder("<")).ravel().view(np.uint8)


def with_checksum(parts: list[Any]) -> list[Any]:
    """The buffers followed by their CRC-32C, as Zarr's ``crc32c`` codec writes it."""
    crc = 0
    for part in parts:
        crc = google_crc32c.extend(crc, part)
    return [*parts, crc.to_bytes(4, "little")]


def damaged(path: Path | str, cause: str) -> DamageError:
    return DamageError(f"{path}: {cause}; run `slowglow verify --repair` or restore a backup")


def map_checked(path: Path | str, *, verify: bool = True) -> NDArray[np.uint8]:
    """The bytes before a file's checksum, mapped rather than read."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except FileNotFoundError:
        raise damaged(path, "missing") from None
    try:
        flags = mmap.MAP_SHARED | (_POPULATE if verify else 0)
        data = np.frombuffer(mmap.mmap(descriptor, 0, flags, mmap.PROT_READ), np.uint8)
    except ValueError:
        raise damaged(path, "empty") from None
    finally:
        os.close(descriptor)
    if verify and google_crc32c.value(data[:-4]).to_bytes(4, "little") != data[-4:].tobytes():
        raise damaged(path, "corrupt (its checksum is wrong)")
    return data[:-4]


def pack(arrays: Arrays) -> list[Any]:
    """Named arrays as buffers: a line of JSON, the aligned data, and a checksum.

    Unlike ``.npz``, this can be mapped into memory, and checked faster than it can be copied.
    """
    index = [[name, a.dtype.newbyteorder("<").str, a.shape] for name, a in arrays.items()]
    parts: list[Any] = []
    for part in [json.dumps(index).encode() + b"\n", *map(raw, arrays.values())]:
        parts += [part, bytes(-len(part) % _ALIGN)]
    return with_checksum(parts)


def unpack(path: Path | str, *, verify: bool = True) -> dict[str, NDArray[Any]]:
    """Read-only views of a file from `pack`. Each file stays open while its views live."""
    data = map_checked(path, verify=verify)
    index = _index(data[:4096].tobytes().partition(b"\n")[0])
    return {name: np.ndarray(shape, dtype, data, start) for name, dtype, shape, start in index}


@lru_cache(maxsize=64)
def _index(header: bytes) -> list[tuple[str, np.dtype[Any], list[int], int]]:
    """Each array's name, type, shape and first byte."""
    index, end = [], len(header) + 1
    for name, dtype, shape in json.loads(header):
        index.append((name, np.dtype(dtype), shape, start := end + -end % _ALIGN))
        end = start + np.dtype(dtype).itemsize * math.prod(shape)
    return index


def digest(parts: Iterable[Any]) -> str:
    summary = hashlib.sha256()
    for part in parts:
        summary.update(part)
    return summary.hexdigest()[:20]
