"""Whether a catalogue's fluxes are on the scale of the maps, from its brightest sources."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.catalog import Catalog
from ..response.base import Response, resolution_deg
from ..sky.astrometry import east_north, unit_vectors

_MOST_TRIED, _MOST_USED, _FEWEST = 2000, 60, 5
_LEAST_SHARE = 0.2
"""A pixel that sees less of a source shows mostly its neighbours."""
_AROUND_BEAMS, _AROUND = 2.5, 12
"""The level of the sky is the median of so many places, so far from a source."""


class Scale(NamedTuple):
    """The maps' fluxes over the catalogue's: the median of some sources, and its likely range."""

    ratio: float
    low: float
    high: float
    n_sources: int


def _around(response: Response, pixels: Ints, vectors: Floats) -> Ints:
    """Shape (sources, places)."""
    turn = np.arange(_AROUND) * (2 * np.pi / _AROUND)
    reach = np.minimum(np.radians(_AROUND_BEAMS * resolution_deg(response, pixels)), 1)
    east, north = (axis * reach[:, [i]] for i, axis in enumerate(east_north(vectors)))
    places = (
        vectors + np.multiply.outer(np.cos(turn), east) + np.multiply.outer(np.sin(turn), north)
    )
    places /= np.linalg.norm(places, axis=-1, keepdims=True)
    return response.geometry.pixel_at(places.reshape(-1, 3)).reshape(_AROUND, -1).T


def flux_scale(
    response: Response,
    catalog: Catalog,
    flux_mjy: Floats,
    mjd: float,
    sky: Callable[[Ints], Floats],
) -> Scale | None:
    """``sky`` gives pixels in mJy, NaN if unseen. None if too few sources are in view.

    Sources are chosen by the catalogue alone, so noise and confusion scatter the ratios without
    raising them.
    """
    geometry, known = response.geometry, np.flatnonzero(flux_mjy > 0)
    vectors = geometry.from_icrs(unit_vectors(catalog.ra[known], catalog.dec[known]), mjd)
    pixels = geometry.pixel_at(vectors.reshape(-1, 3))
    rows = np.flatnonzero(pixels >= 0)
    rows = rows[np.argsort(-flux_mjy[known[rows]])[:_MOST_TRIED]]
    if len(rows) < _FEWEST:
        return None
    share = response.footprint(pixels[rows], vectors[rows])
    # All that the catalogue puts in a pixel counts, for a wide beam blends sources.
    lit, brightest, which = np.unique(pixels[rows], return_index=True, return_inverse=True)
    expected = np.bincount(which, share * flux_mjy[known[rows]])
    around = _around(response, lit, vectors[rows[brightest]])
    places = np.column_stack([lit, around])
    values = np.where(places >= 0, sky(np.maximum(places, 0).ravel()).reshape(places.shape), np.nan)
    seen = np.isfinite(values[:, 0]) & (np.isfinite(values[:, 1:]).sum(axis=1) > _AROUND // 3)
    used = np.flatnonzero(seen & (share[brightest] > _LEAST_SHARE))
    # Of a long list only the bright end stands clear of the rest.
    used = used[np.argsort(-expected[used])[: np.clip(len(used) // 4, 2 * _FEWEST, _MOST_USED)]]
    if (n := len(used)) < _FEWEST:
        return None
    ratios = np.sort((values[used, 0] - np.nanmedian(values[used, 1:], axis=1)) / expected[used])
    outside = max(int(n / 2 - np.sqrt(n)), n // 4)  # 2σ, but a few odd sources must not count
    # An image resolves many of the brightest, and its peaks then show only part of their flux.
    above = n // 8 if response.restored and ratios[outside] > 0 else outside
    return Scale(float(np.median(ratios)), ratios.item(outside), ratios.item(-1 - above), n)
