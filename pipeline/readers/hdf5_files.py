"""HDF5 files as containers. The library itself refuses a truncated one."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

import h5py
import hdf5plugin  # noqa: F401 (registers the bitshuffle filter)

from .containers import Array, Container
from .refusal import Unusable


class _Dataset(Array):
    def is_stored(self, chunk: tuple[int, ...]) -> bool:
        if self.chunks is None:
            return bool(self.data.id.get_storage_size())
        return tuple(i * size for i, size in zip(chunk, self.chunks, strict=True)) in self._origins

    @cached_property
    def _origins(self) -> set[tuple[int, ...]]:
        origins: set[tuple[int, ...]] = set()
        self.data.id.chunk_iter(lambda chunk: origins.add(chunk.chunk_offset))
        return origins


@contextmanager
def open_hdf5(path: Path) -> Iterator[Container]:
    # Chunks are read whole and once, so a chunk cache would only add a copy.
    with h5py.File(path, "r", rdcc_nbytes=0) as file:

        def array(name: str) -> Array | None:
            if name not in file or not isinstance(data := file[name], h5py.Dataset):
                return None
            if data.is_virtual or data.external:
                raise Unusable(f"its {name} is kept in other files; copy the data into one file")
            return _Dataset(name, data, data.chunks)

        yield Container(file.attrs, array, sealed=True)
