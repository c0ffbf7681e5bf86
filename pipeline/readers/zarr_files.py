"""Zarr groups, in a folder or a zip archive, as containers."""

import posixpath
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import zarr
from zarr.storage import LocalStore, ZipStore

from .containers import Array, Container
from .refusal import COPY_AGAIN, NOT_A_MAP, Unusable

_MARKERS = (".zgroup", "zarr.json")
_BLOSC_HEADER = 16

_Peek = Callable[[str], tuple[int, bytes] | None]
"""The size and first bytes of what is stored under a key."""


class _ZarrArray(Array):
    def __init__(self, name: str, data: Any, peek: _Peek) -> None:
        super().__init__(name, data, data.shards or data.chunks)
        self._peek = peek
        codecs = [type(codec).__name__.lower() for codec in (*data.filters, *data.compressors)]
        if "pickle" in codecs:  # decoding it would run code from the file
            raise Unusable(f"its {name} is pickled; write it again as plain numbers or text")
        self._blosc = not data.shards and bool(codecs) and codecs[-1].startswith("blosc")

    def is_stored(self, chunk: tuple[int, ...]) -> bool:
        key = f"{self.data.path}/{self.data.metadata.encode_chunk_key(chunk)}"
        if (found := self._peek(key)) is None:
            return False
        size, start = found
        # Blosc trusts the length in its header, and would read past the end of a cut chunk.
        cut = self._blosc and size < max(_BLOSC_HEADER, int.from_bytes(start[12:], "little"))
        if cut or size == 0:
            raise Unusable(f"chunk {key} is truncated; {COPY_AGAIN}")
        return True


@contextmanager
def open_zarr(path: Path) -> Iterator[Container]:
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module="zarr")  # of CHIME's data types, on every open
        store: LocalStore | ZipStore
        if path.is_dir():
            store, root, peek = LocalStore(path, read_only=True), "", _peek_in_folder(path)
        else:
            archive = stack.enter_context(zipfile.ZipFile(path))
            store, root, peek = ZipStore(path, mode="r"), _root(archive), _peek_in_zip(archive)
        if not any(peek(posixpath.join(root, marker)) for marker in _MARKERS):
            raise Unusable(f"not a Zarr group, or not all of one; {COPY_AGAIN}")
        group = zarr.open_group(store, path=root, mode="r", use_consolidated=False)
        stack.callback(store.close)

        def array(name: str) -> Array | None:
            data = group.get(name)
            if data is None and (path / name).is_dir():
                raise Unusable(f"its {name} has no metadata; {COPY_AGAIN}")
            return _ZarrArray(name, data, peek) if isinstance(data, zarr.Array) else None

        yield Container(group.attrs.asdict(), array, sealed=not path.is_dir())


def _root(archive: zipfile.ZipFile) -> str:
    """Where the group lies: people zip either a folder's contents or the folder."""
    groups = {
        posixpath.dirname(name)
        for name in archive.namelist()
        if posixpath.basename(name) in _MARKERS
    }
    root = posixpath.commonpath(list(groups)) if groups else None
    if root is None or root not in groups:
        raise Unusable(f"the archive does not hold one Zarr group; unpack it, or {NOT_A_MAP}")
    return root


def _peek_in_folder(folder: Path) -> _Peek:
    def peek(key: str) -> tuple[int, bytes] | None:
        if not (folder / key).is_file():
            return None
        with (folder / key).open("rb") as file:
            return (folder / key).stat().st_size, file.read(_BLOSC_HEADER)

    return peek


def _peek_in_zip(archive: zipfile.ZipFile) -> _Peek:
    members = {member.filename: member for member in archive.infolist()}

    def peek(key: str) -> tuple[int, bytes] | None:
        if key not in members:
            return None
        with archive.open(members[key]) as file:
            return members[key].file_size, file.read(_BLOSC_HEADER)

    return peek
