"""The catalogue sources around a candidate, and how likely each is to lie there by chance."""

import numpy as np

from ...schemas.alert import NearbySource
from ...schemas.base import Floats, Ints
from ...schemas.candidate import Detection
from ...schemas.catalog import Catalog
from ..sky.astrometry import separation_deg, unit_vectors

_REACH_DEG, _REACH_BEAMS = 0.5, 10
"""Sources are listed at least to the nearer of these. The first is beyond CHIME's main lobe."""
_FIELD_REACHES = 4.0
"""The radius over which sources are counted: wide enough for a density, yet local."""
_COUNTED = 50
"""About a fine beam that radius grows until it holds so many, or the whole of a small catalogue."""
_LISTED = 3


class Neighbourhoods:
    """A catalogue in order of declination. For a day's few cones, that is quicker than a tree."""

    def __init__(self, catalog: Catalog) -> None:
        self.catalog, self._rows = catalog, np.argsort(catalog.dec)
        self._dec = catalog.dec[self._rows]
        self._vectors = unit_vectors(catalog.ra[self._rows], self._dec).reshape(-1, 3)

    def cone(self, ra: float, dec: float, radius_deg: float) -> tuple[Ints, Floats]:
        """The catalogue's rows within a radius and their separations in degrees, nearest first."""
        first, last = np.searchsorted(self._dec, [dec - radius_deg, dec + radius_deg + 1e-9])
        centre = unit_vectors(ra, dec)
        cosine = np.cos(np.radians(min(radius_deg, 180)))
        inside = first + np.flatnonzero(self._vectors[first:last] @ centre >= cosine)
        distance = separation_deg(centre, self._vectors[inside])
        order = np.lexsort((self._rows[inside], distance))
        return self._rows[inside[order]], distance[order]

    def nearby(self, one: Detection) -> list[NearbySource]:
        """The nearest three, and the three least likely to be so near by chance; nearest first."""
        beam_deg = max(one.resolution_deg)
        reach_deg = max(min(_REACH_DEG, _REACH_BEAMS * beam_deg), 2 * one.ra_dec_error[0], beam_deg)
        field_deg = min(_FIELD_REACHES * reach_deg, 180)
        rows, distance = self.cone(one.ra, one.dec, max(field_deg, _FIELD_REACHES * _REACH_DEG))
        field_deg = distance[:_COUNTED].max(initial=field_deg)
        rows, distance = rows[distance <= field_deg], distance[distance <= field_deg]
        flux = self.catalog.flux_mjy[rows]
        chance = chance_probability(distance, flux, field_deg)
        close = np.flatnonzero(distance <= reach_deg)
        chosen = np.union1d(close[:_LISTED], np.argsort(chance[close], kind="stable")[:_LISTED])
        return [
            NearbySource(
                name=self.catalog.name(rows[i]),
                ra=self.catalog.ra[rows[i]],
                dec=self.catalog.dec[rows[i]],
                flux_mjy=flux[i] if np.isfinite(flux[i]) else None,
                freq_mhz=self.catalog.freq_mhz,
                separation_deg=distance[i],
                chance_probability=chance[i],
            )
            for i in chosen
        ]


def chance_probability(distance_deg: Floats, flux_mjy: Floats, field_deg: float) -> Floats:
    """P = 1 − exp(−N Ω(r) / Ω(R)): that a random place has a source as bright and as near.

    The arrays, of shape (sources,), list all that lie within R = ``field_deg``. N counts those at
    least as bright, or all of them for a source of unknown flux. Ω(r) ∝ sin²(r/2) is a cone's area.
    """
    flux = np.nan_to_num(flux_mjy, nan=-np.inf, neginf=-np.inf)
    as_bright = len(flux) - np.searchsorted(np.sort(flux), flux)
    share = (np.sin(np.radians(distance_deg) / 2) / np.sin(np.radians(field_deg) / 2)) ** 2
    return np.asarray(-np.expm1(-as_bright * share))
