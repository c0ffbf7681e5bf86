"""What the caches need to know of a run of daily planes."""

from collections.abc import Iterable, Sequence
from typing import Protocol

from ...schemas.base import Floats, Ints
from ...stages.search.bins import Sums
from .folder import Folder


class Series(Protocol):
    """Days are counted from its first."""

    @property
    def folder(self) -> Folder: ...

    @property
    def numbers(self) -> Ints: ...

    @property
    def keys(self) -> Sequence[str]:
        """Name each day's plane: whatever is derived from equal keys is equal."""

    @property
    def bins(self) -> list[slice]: ...

    @property
    def bin_names(self) -> list[str]:
        """Digests of the keys in each bin."""

    def read_day(
        self, day: int, tile: int, where: Ints | slice = ..., *, verify: bool = ...
    ) -> tuple[Floats, Floats]:
        """Flux and weight in part of a tile; see `cube.read_tile`."""

    def sum_bin(self, span: slice, days: Iterable[tuple[Floats, Floats]]) -> Sums: ...
