"""A candidate's spectral index, from how its change tilts across the sub-bands.

Beside each day's plane X = Σ fᵦ Iᵦ lies its tilt T = Σ fᵦ ℓᵦ Iᵦ, with ℓᵦ = ln νᵦ less its mean. For
a source with flux ∝ ν^α and the footprint pᵦ in each sub-band, any stencil u of pixels gives

    u·T / u·X = Σ fᵦ ℓᵦ νᵦ^α u·pᵦ / Σ fᵦ νᵦ^α u·pᵦ,

which is solved for α. The error is the scatter that the same stencil finds in the sky around.
"""

import numpy as np

from ...schemas.base import Floats, Ints
from ..response import Response
from ..response.base import fwhm_in_pixels
from .nuisance import drift, sky_motion
from .statistic import Nuisance, Projection, reciprocal

_INDICES = np.linspace(-6, 6, 241)
_HALF_WIDTH = 1.5
"""Of the stencil, in beams: enough to see the empty sky on either side."""
_AROUND = np.array([(row, step) for row in (-5, -3, 3, 5) for step in range(-4, 5)])
"""Rows, and stencil widths: clear of the source's own lobes."""
_MIN_AROUND = 8
_SLOPE = 0.6
"""The steepest of a Gaussian, in peaks a σ."""
_TILTED_DRIFT = 0.4
"""The tilt of the steady sky drifts by about this share of the sky itself."""
_BEAM_ERROR = 0.06
"""A primary beam and bandpass known to a few per cent across an octave leave this in α."""
_MAX_ERROR = 2.0


def log_frequencies(centres_mhz: Floats, shares: Floats) -> Floats:
    """ℓ of each sub-band."""
    return np.asarray(np.log(centres_mhz) - shares @ np.log(centres_mhz))


def stencils(response: Response, pixel: int) -> Ints:
    """Shape (n, 3 rows, columns): a pixel's own first, then those around that fit on the map."""
    ring, here = response.geometry.ring, np.array([pixel])
    assert ring is not None
    half = int(np.clip(_HALF_WIDTH * fwhm_in_pixels(response, here)[0, 0], 1, 24))
    rows, columns = np.mgrid[-1:2, -half : half + 1]
    moves = np.vstack([[0, 0], _AROUND * [1, 2 * half]])[..., None, None]
    pixels = ring.shifted(here, rows + moves[:, 0], columns + moves[:, 1])
    return np.asarray(pixels[(pixels >= 0).all(axis=(1, 2)) | (np.arange(len(pixels)) == 0)])


def spectral_index(
    response: Response,
    mjd: Floats,
    pixels: Ints,
    planes: Floats,
    shape: Floats,
    footprints: Floats,
    centres_mhz: Floats,
    shares: Floats,
) -> tuple[float, float] | None:
    """α and its error; None if they cannot be measured.

    ``planes`` are X, its weight and T in the `stencils`, shape (3, days, *pixels.shape). ``shape``
    is the source's light curve, (days,). ``footprints`` are in the first stencil, (sub-bands, rows,
    columns).
    """
    if len(pixels) <= _MIN_AROUND or (pixels[0] < 0).any():
        return None
    stencil = np.tensordot(shares, footprints, 1)
    stencil -= stencil.mean(axis=1, keepdims=True)  # blind to the rows' offsets
    flux, tilt = (np.einsum("tnrc,rc->tn", plane, stencil) for plane in planes[::2])
    variance = np.einsum("tnrc,rc->tn", reciprocal(planes[1]), stencil**2)
    weight = reciprocal(variance) * (planes[1] > 0).all(axis=(2, 3))
    # The steady sky in a stencil sets how much it can change as it drifts.
    centres = pixels[:, 1, pixels.shape[2] // 2]
    east, north = drift(response, sky_motion(mjd, float(mjd.mean())), centres)
    slope = _SLOPE * np.ptp(planes[0].mean(axis=0), axis=(1, 2)) * np.abs(stencil).sum()
    basis = np.array([east, north, east**2, east * north, north**2]) * slope
    ell, curves = log_frequencies(centres_mhz, shares), np.repeat(shape[:, None], len(pixels), 1)
    size = Projection(flux, weight, Nuisance(0 * flux, basis)).fit(curves)[0][0]
    tilted = Projection(tilt, weight / (shares @ ell**2), Nuisance(0 * flux, _TILTED_DRIFT * basis))
    slope, power = tilted.fit(curves)
    if not (size > 0 and power[0] > 0 and np.count_nonzero(power) > _MIN_AROUND):
        return None
    scatter = np.sqrt(max((slope**2 * power)[1:][power[1:] > 0].mean(), 1) / power[0])

    seen = shares * np.exp(_INDICES[:, None] * ell) * np.einsum("brc,rc->b", footprints, stencil)
    ratio = np.maximum.accumulate(seen @ ell / seen.sum(axis=1))
    low, index, high = np.interp((slope[0] + scatter * np.arange(-1, 2)) / size, ratio, _INDICES)
    error = float(np.hypot((high - low) / 2, _BEAM_ERROR))
    inside = _INDICES[0] < low and high < _INDICES[-1]
    return (float(index), error) if inside and error < _MAX_ERROR else None
