"""Regions of the sky: an event's probability map, or a plain coverage map (MOC)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...schemas.alert import EventMatch
from ...schemas.base import Bools, Floats, Ints
from ...schemas.candidate import Candidate
from ...schemas.curve import Outlook

FINEST_ORDER = 29
SPHERE = 12 << 2 * FINEST_ORDER
"""Cells are runs of NESTED HEALPix pixels of the finest order, of which the sphere has so many."""

_EARLY_WIDTHS, _LATE_WIDTHS, _LEAST_MARGIN_DAYS = 1.0, 0.5, 7.0
"""By how much the 90% range of start dates is widened: to rule out a true counterpart is the worse
mistake. Most that it misses began earlier, with a rise that was hidden at first."""


@dataclass(frozen=True, eq=False)
class Region:
    """Cells that cover the sphere in ICRS. Each array has shape (cells,)."""

    starts: Ints
    """Each cell's first finest pixel, ascending from 0."""
    level: Floats
    """The probability in all cells at least as dense as this one. NaN in a coverage map."""
    denser: Floats
    """The probability in the cells that are denser; 1 where there is no probability at all."""

    @staticmethod
    def of_density(starts: Ints, density: Floats) -> "Region":
        """level(x) = ∫ p dΩ over p ≥ p(x), for a density p of any scale.

        Cells of equal density share one level, so a map gives the same answer flat as multi-order.
        """
        values, which = np.unique(-density, return_inverse=True)
        total = np.cumsum(np.bincount(which, density * np.diff(starts, append=SPHERE)), dtype=float)
        level = total / total[-1]
        denser = np.minimum(np.append(0.0, level[:-1]), np.nextafter(1.0, 0.0))
        return Region(starts, level[which], np.where(values < 0, denser, 1.0)[which])

    @staticmethod
    def of_coverage(starts: Ints, inside: Bools) -> "Region":
        return Region(starts, np.full(len(starts), np.nan), np.where(inside, 0.0, 1.0))

    def within(self, credible: float) -> "Region":
        """The smallest region that holds at least this probability, with the rest left empty."""
        inside = self.denser < credible
        kept = inside | np.append(True, inside[:-1])
        return Region(self.starts[kept], self.level[kept], np.where(inside, self.denser, 1.0)[kept])

    def look_up(self, ra_deg: Floats, dec_deg: Floats) -> tuple[Bools, Floats]:
        """Whether each position is inside, and if so its credible level."""
        from astropy import units
        from astropy_healpix import lonlat_to_healpix

        angles = ra_deg * units.deg, dec_deg * units.deg
        pixels = lonlat_to_healpix(*angles, 1 << FINEST_ORDER, order="nested")
        cells = np.searchsorted(self.starts, pixels, side="right") - 1
        return self.denser[cells] < 1, self.level[cells]


def covering(starts: Ints, stops: Ints, values: Floats) -> tuple[Ints, Floats]:
    """Ranges of finest pixels as cells that cover the sphere, with 0 in the gaps.

    Where ranges overlap, the number of them is what counts, so ``values`` must then be equal.
    """
    order = np.argsort(starts)
    edges = np.union1d(np.append(starts, 0), stops[stops < SPHERE])
    begun = np.searchsorted(starts[order], edges, side="right")
    ended = np.searchsorted(np.sort(stops), edges, side="right")
    return edges, np.where(begun > ended, np.append(0.0, values[order])[begun], 0.0)


def uniq_ranges(uniq: Ints) -> tuple[Ints, Ints]:
    """The finest pixels from and to, of cells numbered uniq = 4·4^order + NESTED pixel."""
    order = np.searchsorted(4 << 2 * np.arange(FINEST_ORDER + 1), uniq, side="right") - 1
    pixel, shift = uniq - (4 << 2 * order), 2 * (FINEST_ORDER - order)
    return pixel << shift, (pixel + 1) << shift


def start_allows(
    event_mjd: float | None, trigger_mjd: float, outlook: Outlook | None
) -> bool | None:
    """Whether a source could have begun with an event. None if the event or the fit is undated."""
    if event_mjd is None:
        return None
    if event_mjd > trigger_mjd:
        return False
    if outlook is None:
        return None
    first, last = outlook.merger_mjd_range
    early, late = (
        max(_LEAST_MARGIN_DAYS, widths * (last - first)) for widths in (_EARLY_WIDTHS, _LATE_WIDTHS)
    )
    return first - early <= event_mjd <= last + late


@dataclass(frozen=True)
class SkyMap:
    """Where an event happened, and when if that is known."""

    name: str
    mjd: float | None
    region: Region
    named: bool = False
    """Whether the name was given to the event, rather than taken from a file's."""

    def within(self, credible: float) -> "SkyMap":
        return replace(self, region=self.region.within(credible))

    def holds(self, candidates: Sequence[Candidate]) -> Bools:
        ra, dec = np.array([(one.ra, one.dec) for one in candidates]).reshape(-1, 2).T
        return self.region.look_up(ra, dec)[0]

    def match(self, candidate: Candidate, outlook: Outlook | None) -> EventMatch:
        """For a candidate that it `holds`."""
        level = self.region.look_up(np.array([candidate.ra]), np.array([candidate.dec]))[1].item()
        return EventMatch(
            event=self.name,
            event_mjd=self.mjd,
            credible_level=None if np.isnan(level) else level,
            start_allows_event=start_allows(self.mjd, candidate.trigger_mjd, outlook),
        )
