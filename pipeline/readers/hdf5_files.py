"""HDF5 files as containers. The library itself refuses a truncated one."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import h5py
import hdf5plugin  # noqa: F401 (registers the bitshuffle filter)
import numpy as np
from numpy.typing import NDArray

from ..process.progress import log
from .containers import Array, Box, Container
from .refusal import Unusable, cannot_lock


class _Dataset(Array):
    _buffer: NDArray[Any] | None = None

    def read(self, box: Box) -> NDArray[Any]:
        if self.dtype.kind != "f":
            return super().read(box)
        # Fresh memory for every block would cost as much as the averaging itself.
        shape = tuple(part.stop - part.start for part in box)
        if self._buffer is None or self._buffer.shape != shape:
            self._buffer = np.empty(shape, self.dtype)
        if self.absent(box) is not None:
            self._buffer.fill(0)  # the library may leave what was never written untouched
        self.data.read_direct(self._buffer, box)
        return self._buffer

    def is_stored(self, chunk: tuple[int, ...]) -> bool:
        if self.chunks is None:
            return bool(self.data.id.get_storage_size())
        return tuple(i * size for i, size in zip(chunk, self.chunks, strict=True)) in self._origins

    @cached_property
    def _origins(self) -> set[tuple[int, ...]]:
        origins: set[tuple[int, ...]] = set()
        self.data.id.chunk_iter(lambda chunk: origins.add(chunk.chunk_offset))
        return origins


def _open_file(path: Path) -> Any:
    # Chunks are read whole and once, so a chunk cache would only add a copy.
    try:
        return h5py.File(path, "r", rdcc_nbytes=0)
    except OSError as error:
        if not cannot_lock(error):
            raise
    # As on some NFS and Lustre mounts. A file that changes is still caught, by its signature.
    file = h5py.File(path, "r", rdcc_nbytes=0, locking=False)
    _say_unlocked()
    return file


@cache
def _say_unlocked() -> None:
    log.info("the maps' file system has no locks available: reading HDF5 files without them")


@contextmanager
def open_hdf5(path: Path) -> Iterator[Container]:
    with _open_file(path) as file:

        def array(name: str) -> Array | None:
            if name not in file or not isinstance(data := file[name], h5py.Dataset):
                return None
            if data.is_virtual or data.external:
                raise Unusable(f"its {name} is kept in other files; copy the data into one file")
            return _Dataset(name, data, data.chunks)

        yield Container(file.attrs, array, sealed=True)
