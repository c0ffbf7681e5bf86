"""One day's map, as it enters a survey."""

from dataclasses import dataclass

from .band import Band
from .base import Floats
from .grid import Beam, Grid


@dataclass(frozen=True)
class DayMap:
    """A band-averaged map.

    ``flux_mjy`` and ``weight`` (inverse variance, mJy⁻²) have shape ``(grid.n_pixels,)`` or
    ``grid.shape``. A pixel is missing unless its flux is finite and its weight finite and positive.
    ``mjd`` is the time of the map, UTC; for a ring map, the start of its sidereal day.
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
    """The beam, if the map states it. A new survey adopts it unless it is given another."""
    band: Band | None = None
    """The map's channels, if it states them."""
    sub_flux_mjy: Floats | None = None
    sub_weight: Floats | None = None
    """As ``flux_mjy`` and ``weight``, with a first axis of ``band.n_sub_bands``."""
    telescope: str | None = None
    """Names the response of the telescope that made the map, such as ``"chime"``."""
    revision: str | None = None
    """Of the processing that made the map. A survey takes one."""
