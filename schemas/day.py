"""One day's map, as it enters a survey."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

from .band import Band
from .base import Floats, plain
from .grid import Beam, Grid

_MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)


@dataclass(frozen=True)
class DayMap:
    """A band-averaged map.

    ``flux_mjy`` and ``weight`` (inverse variance, mJy⁻²) have shape ``(grid.n_pixels,)`` or
    ``grid.shape``. A pixel is missing unless its flux is finite and its weight finite and positive.
    ``mjd`` is the time of the map, UTC; for a ring map, the start of its sidereal day.
    Astropy quantities, an astropy ``Time`` and a ``datetime`` (UTC unless it says) are converted.
    """

    grid: Grid
    mjd: float
    flux_mjy: Floats
    weight: Floats
    source: str = "array"
    """What to call the map in messages and in the ledger."""
    product: str | None = None
    """The kind of map, where a telescope makes several a day. A survey takes one kind."""
    simulated: bool = False
    beam: Beam | None = None
    """The beam, if the map states it. A new survey adopts it unless it is given another.

    Each image needs its own.
    """
    band: Band | None = None
    """The map's channels, if it states them."""
    sub_flux_mjy: Floats | None = None
    sub_weight: Floats | None = None
    """As ``flux_mjy`` and ``weight``, with a first axis of ``band.n_sub_bands``."""
    telescope: str | None = None
    """Names the response of the telescope that made the map, such as ``"chime"``."""
    revision: str | None = None
    """Of the processing that made the map. A survey takes one."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "mjd", _as_mjd(self.mjd))


def _as_mjd(time: Any) -> float:
    if isinstance(time, datetime):
        return (time.replace(tzinfo=time.tzinfo or UTC) - _MJD_ZERO) / timedelta(days=1)
    return float(time.utc.mjd if hasattr(time, "utc") else plain(time, "day"))
