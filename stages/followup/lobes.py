"""The lobes of a telescope's response, for a finder chart."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.signal import find_peaks

from ...schemas.grid import Beam
from ..response import Response
from ..sky.astrometry import east_north

_REACH_FWHM, _MAX_REACH_DEG, _TRIALS = 7.0, 90.0, 561
_FAINTEST = 0.05
"""Of the peak. A weaker lobe would only clutter the chart."""


class Lobe(NamedTuple):
    east_deg: float
    width_deg: float
    """East-west, at half its height."""
    share: float
    """Of the main lobe's peak; negative for a trough."""


def main_lobe(response: Response, pixel: int) -> Beam:
    """The ellipse at half the height of a pixel's main lobe."""
    ew, ns = np.ravel(response.fwhm_deg(np.array([pixel]))).clip(max=90)
    if response.tilt_deg:
        ew, ns = response.zenith_fwhm_deg
    return Beam(ew_deg=ew, ns_deg=ns, angle_deg=response.tilt_deg)


@lru_cache(maxsize=1)
def lobes_of(response: Response) -> list[Lobe]:
    """Where a source adds to a pixel's flux, by moving one past the pixel nearest the zenith.

    On the sky, a transit telescope's lobes lie at the same offsets at every declination.
    """
    if not response.lobes_deg:
        return [Lobe(0.0, response.zenith_fwhm_deg[0], 1.0)]
    geometry = response.geometry
    sample = np.linspace(0, geometry.n_pixels - 1, 101).astype(np.int64)
    pixel = sample[[geometry.cos_zenith(sample).argmax()]]
    reach_deg = min(_REACH_FWHM * response.zenith_fwhm_deg[0], _MAX_REACH_DEG)
    east_deg, step = np.linspace(-reach_deg, reach_deg, _TRIALS, retstep=True)
    centre, angle = geometry.directions(pixel), np.radians(east_deg)[:, None]
    sources = centre * np.cos(angle) + east_north(centre)[0] * np.sin(angle)
    profile = response.footprint(pixel.repeat(_TRIALS), sources)
    profile, east_deg = profile / profile.max(), east_deg - east_deg[profile.argmax()]
    found = []
    for sign in (1, -1):
        peaks, shape = find_peaks(np.maximum(sign * profile, 0), prominence=_FAINTEST, width=0)
        columns = np.round([east_deg[peaks], step * shape["widths"], profile[peaks]], 3)
        found += [Lobe(*row) for row in columns.T.tolist()]
    return found
