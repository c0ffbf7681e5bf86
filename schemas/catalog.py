"""Named positions on the sky: one source, and a catalogue of millions."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, overload

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field

from .base import Bools, Floats, Ints, Positional, plain

TYPICAL_INDEX = -0.7
"""α in flux ∝ ν^α, of a source whose own is not known, and near enough that of an afterglow."""


def _in(unit: str) -> Callable[[Any], Any]:
    """A validator that converts an astropy quantity, without importing astropy."""

    def convert(value: Any) -> Any:
        try:
            return float(plain(value, unit)) if hasattr(value, "unit") else value
        except TypeError as error:
            raise ValueError(f"it is not one value in {unit} ({error})") from None

    return convert


class Source(Positional):
    """An ICRS position in degrees, and its flux in the survey's band if that is known.

    Astropy angles and fluxes are converted.
    """

    name: str
    ra: Annotated[float, Field(ge=0, le=360), BeforeValidator(_in("deg"))]
    dec: Annotated[float, Field(ge=-90, le=90), BeforeValidator(_in("deg"))]
    flux_mjy: Annotated[float | None, Field(ge=0), BeforeValidator(_in("mJy"))] = None


@dataclass(frozen=True, eq=False)
class Catalog(Sequence[Source]):
    """Known sources as columns, each of shape (n,). It also acts as a sequence of `Source`."""

    names: NDArray[np.bytes_]
    """UTF-8 of fixed width, which NumPy stores without pickling. `name` gives one as text."""
    ra: Floats
    dec: Floats
    """ICRS degrees."""
    flux_mjy: Floats
    """NaN where it is unknown."""
    freq_mhz: float | None = None
    """Of the fluxes. None means the survey's own band."""
    spectral_index: Floats | None = None
    """α in flux ∝ ν^α; NaN where it is unknown, and None if it always is."""

    def __post_init__(self) -> None:
        shapes = {column.shape for column in (self.names, self.ra, self.dec, self.flux_mjy)}
        shapes |= set() if self.spectral_index is None else {self.spectral_index.shape}
        if len(shapes) != 1 or self.ra.ndim != 1:
            raise ValueError(f"a catalogue's columns must be of one length, not {sorted(shapes)}")

    @staticmethod
    def of(sources: Iterable[Source]) -> "Catalog":
        """The sources as columns. A catalogue is returned as it is."""
        if isinstance(sources, Catalog):
            return sources
        rows = list(sources)
        return Catalog(
            np.array([one.name.encode() for one in rows], np.bytes_),
            np.array([one.ra for one in rows], float),
            np.array([one.dec for one in rows], float),
            np.array([one.flux_mjy for one in rows], float),
        )

    def name(self, row: int) -> str:
        return bytes(self.names[row]).decode(errors="replace")

    def take(self, rows: Ints | Bools | slice) -> "Catalog":
        columns = self.names[rows], self.ra[rows], self.dec[rows], self.flux_mjy[rows]
        index = None if self.spectral_index is None else self.spectral_index[rows]
        return Catalog(*columns, self.freq_mhz, index)

    def flux_at(self, mhz: float) -> Floats:
        """mJy in a survey's band, by each source's own spectral index or else the typical one."""
        own = TYPICAL_INDEX if self.spectral_index is None else self.spectral_index
        index = np.nan_to_num(own, nan=TYPICAL_INDEX)
        return np.asarray(self.flux_mjy * (mhz / (self.freq_mhz or mhz)) ** index)

    def __len__(self) -> int:
        return len(self.ra)

    @overload
    def __getitem__(self, index: int) -> Source: ...
    @overload
    def __getitem__(self, index: slice) -> "Catalog": ...
    def __getitem__(self, index: int | slice) -> "Source | Catalog":
        """A source has no frequency, so it has a flux only if that is in the survey's band."""
        if isinstance(index, slice):
            return self.take(index)
        flux = self.flux_mjy.item(index)
        known = self.freq_mhz is None and not np.isnan(flux)
        return Source(
            name=self.name(index),
            ra=self.ra.item(index),
            dec=self.dec.item(index),
            flux_mjy=flux if known else None,
        )
