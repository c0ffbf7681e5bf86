"""One view of HDF5 files and Zarr groups: attributes, and arrays that know their chunks."""

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...schemas.base import Bools
from .refusal import check_limit

MAX_CHUNK_BYTES = 2**30
MAX_CHUNKS = 2**20

Box = tuple[slice, ...]
"""A part of an array: a start and a stop on every axis."""


class Array(ABC):
    """``data`` is the library's array. Both libraries read a lost chunk as if it were data."""

    def __init__(self, name: str, data: Any, chunks: tuple[int, ...] | None) -> None:
        self.name = name
        self.data = data
        self.shape: tuple[int, ...] = tuple(data.shape)
        self.dtype: np.dtype[Any] = np.dtype(data.dtype)
        self.chunks = chunks
        if chunks:
            check_limit(math.prod(chunks) * self.dtype.itemsize, MAX_CHUNK_BYTES, "bytes a chunk")

    @abstractmethod
    def is_stored(self, chunk: tuple[int, ...]) -> bool:
        """Whether the chunk with these indices was written. Raises if it was in part."""

    def is_unwritten(self) -> bool:
        sizes = self.chunks or self.shape
        counts = [-(-length // size) for length, size in zip(self.shape, sizes, strict=True)]
        check_limit(math.prod(counts), MAX_CHUNKS, "chunks")
        return not any(map(self.is_stored, product(*map(range, counts))))

    def read(self, box: Box) -> NDArray[Any]:
        """The values, which the next read may overwrite."""
        return np.asarray(self.data[box])

    def absent(self, box: Box) -> "Bools | None":
        """Which values of the box lie in chunks that are not stored, or None if none do."""
        sizes = self.chunks or self.shape
        spans = (
            range(part.start // size, (part.stop - 1) // size + 1)
            for part, size in zip(box, sizes, strict=True)
        )
        lost = [chunk for chunk in product(*spans) if not self.is_stored(chunk)]
        if not lost:
            return None
        mask = np.zeros([part.stop - part.start for part in box], bool)
        for chunk in lost:
            within = (
                slice(max(i * size - part.start, 0), (i + 1) * size - part.start)
                for i, size, part in zip(chunk, sizes, box, strict=True)
            )
            mask[tuple(within)] = True
        return mask


@dataclass(frozen=True)
class Container:
    attrs: Mapping[str, Any]
    array: Callable[[str], Array | None]
    sealed: bool
    """Whether opening it proves that it has been copied to the end, as a folder cannot."""


def attribute(attrs: Mapping[str, Any], *names: str) -> Any:
    """The first of these attributes as plain Python, with caput's JSON strings unpacked."""
    value = next((attrs[name] for name in names if name in attrs), None)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str) and value.startswith("!!_memh5_json:"):
        return json.loads(value.partition(":")[2])
    return value
