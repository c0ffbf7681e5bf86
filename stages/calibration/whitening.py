"""Taking the smooth sky and the stripes out of an image, with a point source's flux kept.

An interferometer's noise has the spectrum B(k) of its beam, and each pixel is then already the best
estimate of a point source there. Diffuse emission, interference and the sidelobes of far sources
add power P(k) on some baselines. The matched filter B / P weighs those down. It is capped at its
median, so nothing is gained from scales that the telescope did not sample.

Images have shape (y, x); beams are second moments in pixels², shape (2, 2).
"""

import numpy as np
from scipy import fft, ndimage, signal

from ...schemas.base import Bools, Floats
from .convolution import smoothed, widened, width_of
from .gains import robust_scale, sample_of

_SMOOTH_BEAMS = 2.0
"""Sky that is smoother than a Gaussian of so many times the beam's σ is taken out altogether."""
_SOURCE_SIGMA, _SOURCE_REACH = 4.0, 1.5
"""What stands so far out is left as it is, to so many of the beam's σ around. Otherwise a bright
source would dig a bowl about itself."""
_TILE_SIGMAS, _TILES_A_SIDE = 44, 8
"""The spectrum is the mean of tiles so many of the beam's σ wide, at most so many to a side."""
_MODES = 100
"""It is smoothed until each value rests on about so many independent ones."""
_CORE = 0.1
"""The median is taken where the beam's spectrum is above this share of its peak."""


def _spectrum(z: Floats, width: float) -> tuple[Floats, float]:
    """The mean power of half-overlapping tiles, and about how many of them are independent."""
    shape = np.minimum(z.shape, 2 * round(_TILE_SIGMAS * width / 2))
    counts = np.minimum(np.ceil(2 * np.divide(z.shape, shape) - 1), _TILES_A_SIDE).astype(int)
    ys, xs = (
        np.linspace(0, n - size, c).astype(int)
        for n, size, c in zip(z.shape, shape, counts, strict=True)
    )
    tiles = np.array([z[y : y + shape[0], x : x + shape[1]] for y in ys for x in xs])
    window = np.outer(*(np.hanning(n + 2)[1:-1] for n in shape))
    return (np.abs(fft.fft2(tiles * window)) ** 2).sum(axis=0), np.count_nonzero(
        tiles
    ) / window.size


def _kernel(z: Floats, beam: Floats) -> Floats:
    """For noise ``z`` less its smooth part. A point source less its own regains its peak."""
    power, n_tiles = _spectrum(z, width_of(beam))
    k = np.array(np.meshgrid(*(2 * np.pi * fft.fftfreq(n) for n in power.shape), indexing="ij"))
    source = np.exp(-np.einsum("iyx,ij,jyx->yx", k, beam, k) / 2)
    left = source * (1 - np.exp(-((_SMOOTH_BEAMS * width_of(beam)) ** 2) * (k**2).sum(axis=0) / 2))
    # A window joins neighbouring values, which leaves about a third of them independent.
    bins = np.sqrt(3 * _MODES / (4 * np.pi * max(n_tiles, 0.1)))
    expected, power = (ndimage.gaussian_filter(one, bins, mode="wrap") for one in (left, power))
    ratio = expected / (power + 1e-12 * power.max() + 1e-300)
    ratio = np.minimum(ratio, np.median(ratio[source > _CORE]))
    kernel = fft.fftshift(fft.ifft2(ratio / (ratio * left).sum() * source.sum()).real)
    return np.pad(kernel, [(0, 1 - n % 2) for n in kernel.shape]).astype(np.float32)


def without_smooth_sky(change: Floats, sigma: Floats, beam: Floats) -> tuple[Floats, Bools]:
    """The change less its smooth part, and the pixels that are clear of bright sources.

    ``sigma`` is the noise that the image claims, and is infinite where it is missing.
    """
    width, there = width_of(beam), np.isfinite(sigma)
    reach, sample, quiet = round(_SOURCE_REACH * width), sample_of(there), there
    for _ in range(2):
        z = np.abs(change - smoothed(change, quiet, _SMOOTH_BEAMS * width)) / sigma
        bright = z > _SOURCE_SIGMA * robust_scale(z.take(sample))
        quiet = there & ~widened(bright, reach)
    return there * (change - smoothed(change, quiet, _SMOOTH_BEAMS * width)), quiet


def whitened(change: Floats, sigma: Floats, beam: Floats) -> tuple[Floats, Floats]:
    """The change as the flux of a point source at each pixel, and its noise but for a factor."""
    (rough, quiet), sample = without_smooth_sky(change, sigma, beam), sample_of(np.isfinite(sigma))
    if not (faint := rough * quiet).any():
        return rough, sigma
    faint = signal.oaconvolve(faint, _kernel(faint / sigma, beam), "same")
    before, after = (robust_scale(one.take(sample) / sigma.take(sample)) for one in (rough, faint))
    noisier = np.float32(max(before / after, 1) if after else 1)
    return np.where(quiet, faint, rough), np.where(quiet, sigma, noisier * sigma)
