"""How far a source's light reaches in a filtered plane, beyond what the model can remove."""

import numpy as np

from ...schemas.base import Floats
from ..response.imager import Imager, Transits
from ..search.statistic import blocks
from .apply import StripFilter
from .sources import el_of

_LEAK = 0.014
"""Of the `envelope`: no model of the response is good enough to remove more of a variable."""
_COVERED_MJY = 100.0
"""Up to this rms, the errors that the design allows for cover that."""
_UNSTEADY = 1.2e-5
"""Of a steady source's flux. Each of its grating lobes is one sub-band's, and errs with that."""
_NEGLIGIBLE_MJY = 0.02


def envelope(imager: Imager, places: Transits, source: Transits) -> Floats:
    """The most that a unit source can add to pixels at these places; the arguments broadcast."""
    turn = np.abs((places.ra - source.ra + np.pi) % (2 * np.pi) - np.pi)
    across = turn * np.abs(np.cos(source.dec)) / imager.reach_rad
    up = np.abs(el_of(places.dec) - el_of(source.dec)) * imager.cycles_per_rad
    gain = imager.primary_beam(source.dec) / imager.primary_beam(places.dec)
    return np.asarray(gain * np.exp(-2 * np.maximum(across - 0.7, 0)) / (1 + (up / 1.5) ** 2))


def leaked(own: StripFilter) -> Floats:
    """The variance, mJy², that the brightest sources leave along their rows, in each output."""
    strip, sources, grid = own.strip, own.plan.sources, own.strip.imager.grid
    ra = np.radians(grid.ra_start_deg + grid.ra_step_deg * np.arange(grid.n_ra))
    nearest = Transits(sources.ra, sources.dec.clip(strip.dec.min(), strip.dec.max()))
    leak = np.maximum(_LEAK * (sources.rms_mjy - _COVERED_MJY), _UNSTEADY * sources.flux_mjy)
    chosen = leak * envelope(strip.imager, nearest, sources.transits) > _NEGLIGIBLE_MJY
    sources, leak, variance = sources[chosen], leak[chosen], np.zeros((len(strip.dec), grid.n_ra))
    places = Transits(ra[:, None], strip.dec[:, None, None])
    for block in blocks(len(sources), 64):
        reach = envelope(strip.imager, places, sources.transits.take(block))
        variance += reach**2 @ leak[block] ** 2
    return np.append(variance, variance.ravel()[own.watched_pixels]).astype(np.float32)
