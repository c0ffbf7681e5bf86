"""What the point-source filter needs to know of a telescope."""

from typing import NamedTuple, Protocol

from ...schemas.base import Floats, Ints
from ...schemas.grid import RingGrid

ALIASED = 0.5
"""Further than this in el, a source shows only through its aliases."""


class Transits(NamedTuple):
    """Where sources cross a ring map's meridian, in radians. Past π/2 is the lower transit."""

    ra: Floats
    dec: Floats

    def take(self, chosen: Ints | slice) -> "Transits":
        return Transits(self.ra[chosen], self.dec[chosen])


class Imager(Protocol):
    """Draws point sources of unit flux as they appear in the plane that combines the sub-bands."""

    grid: RingGrid
    centre_mhz: float
    cycles_per_rad: float
    """The finest east-west fringe on the sky."""
    reach_rad: float
    """How far east and west a source's lobes matter."""
    doubts: Floats
    """How much of each further ``shape`` a real source may hold, as one standard deviation."""

    def draw(
        self,
        sources: Transits,
        rows: Ints,
        columns: Ints,
        shape: int = 0,
        contrast: Floats | float = ...,
    ) -> Floats:
        """Shape (sources, rows, columns). Columns may lie beyond the map.
        Distant sources show through their aliases.

        Shape 0 is the model; shape i + 1 is the error whose size is ``doubts[i]``. What lies below
        1 / ``contrast`` of a source's peak may be left out.
        """
        ...

    def render(
        self,
        sources: Transits,
        flux: Floats,
        floor: float,
        rows: Ints | None = None,
        *,
        aliases: bool = True,
    ) -> Floats:
        """Their sum over the whole map or some rows, (el, ra), down to about ``floor`` each."""
        ...

    def alias_share(self, offset: Floats, height: float) -> Floats:
        """The size of the aliases in rows that span ``height`` in el, ``offset`` from a source.

        It is the root of their power over that of the source's own image.
        """
        ...

    def primary_beam(self, dec: Floats) -> Floats:
        """The peak of a unit source at these unfolded declinations."""
        ...

    def peak_offset_rad(self, dec: Floats) -> Floats:
        """How much later in RA than its transit a source peaks."""
        ...

    def noise_correlation(self, rows: Ints) -> Floats:
        """Between these rows in one column; columns are independent."""
        ...
