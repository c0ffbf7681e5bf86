"""Changing an image's beam, shifting it, and smoothing it across its gaps.

Images have shape (y, x) and single precision. Beams are second moments in pixels², shape (2, 2).
"""

import math

import numpy as np
from scipy import fft, linalg, ndimage, signal

from ...schemas.base import Bools, Floats

_NEGLIGIBLE = 1e-3
"""A kernel that changes a source by less than this share of its peak is not applied."""
_FLAT_SIGMAS, _TAPER = 3.0, 8
"""A kernel is whole out to so many σ, and then falls to nothing over so many pixels."""
_REACH_SIGMAS = 2.5
"""A gap within so many of a kernel's σ spoils a pixel."""
_SAMPLES_PER_SIGMA = 1.4
_BRIDGE, _BRIDGE_WEIGHT = 4, 0.02
"""Where under this share of a Gaussian has data, one so many times wider takes over."""


def width_of(beam: Floats) -> float:
    """The σ in pixels of a round beam of the same area."""
    return float(np.linalg.det(beam) ** 0.25)


def covering(beam: Floats, other: Floats) -> Floats:
    """The smallest beam that both can be smoothed to."""
    ratios, axes = linalg.eigh(beam, other)
    return np.asarray(other @ axes * np.maximum(ratios, 1) @ axes.T @ other)


def _kernel(moments: Floats, spread: float, shift: Floats) -> Floats:
    """A band-limited Gaussian of unit sum, whose longer σ is ``spread``; it may be under a pixel.

    Its ripples are tapered off, or a bright source at an edge would ring across the whole image.
    """
    flat = _FLAT_SIGMAS * spread
    steps = np.arange(-(reach := math.ceil(flat + _TAPER + np.abs(shift).max())), reach + 1)
    k = np.array(np.meshgrid(*[2 * np.pi * fft.fftfreq(4 * reach + 1)] * 2, indexing="ij"))
    exponent = -np.einsum("iyx,ij,jyx->yx", k, moments, k) / 2 - 1j * np.tensordot(shift, k, 1)
    beyond = ((np.abs(steps - shift[:, None]) - flat) / _TAPER).clip(0, 1)
    kernel = fft.ifft2(np.exp(exponent)).real[np.ix_(steps, steps)]
    kernel *= np.outer(*np.cos(np.pi / 2 * beyond) ** 2)
    return np.asarray(kernel / kernel.sum(), np.float32)


def restored(
    image: Floats,
    beam: Floats,
    wider: Floats,
    shift: Floats | tuple[float, float] = (0, 0),
    sigma: Floats | None = None,
) -> tuple[Floats, Floats]:
    """The image in a wider beam and moved by ``shift`` pixels; a point source keeps its peak.

    Its noise ``sigma``, infinite where it is missing, is moved along, and the gaps are widened by
    the kernel's reach. That map keeps its scale, since the noise is measured afterwards.
    """
    extra, shift, width = wider - beam, np.asarray(shift, float), width_of(beam)
    sigma = np.ones((1, 1), np.float32) if sigma is None else sigma
    if max(np.abs(extra).max() / width, np.abs(shift).max()) < _NEGLIGIBLE * width:
        return image, sigma
    spread = math.sqrt(max(np.linalg.eigvalsh(extra)[-1], 0))
    kernel = _kernel(extra, spread, shift) * np.float32((width_of(wider) / width) ** 2)
    result = signal.oaconvolve(np.pad(image, len(kernel) // 2, "symmetric"), kernel, "valid")
    if sigma.shape == image.shape:
        if (whole := np.rint(shift)).any():
            sigma = ndimage.shift(sigma, whole, order=0, cval=np.inf)
        if (missing := np.isinf(sigma)).any():
            missing = widened(missing, math.ceil(_REACH_SIGMAS * spread) + 1)
            sigma, result = np.where(missing, np.float32(np.inf), sigma), result * ~missing
    return result, sigma


def _binned(image: Floats | Bools, step: int) -> Floats:
    """Sums over squares of ``step`` pixels; those at the far edges may be smaller."""
    rows = np.zeros((-(-len(image) // step), image.shape[1]), np.float32)
    total = np.zeros((len(rows), -(-image.shape[1] // step)), np.float32)
    for first in range(step):
        part = image[first::step]
        rows[: len(part)] += part
    for first in range(step):
        part = rows[:, first::step]
        total[:, : part.shape[1]] += part
    return total


def _unbinned(coarse: Floats, step: int, shape: tuple[int, ...]) -> Floats:
    """Linear interpolation between the centres of the bins."""
    for axis in (1, 0):
        place = ((np.arange(shape[axis]) - (step - 1) / 2) / step).clip(0, coarse.shape[axis] - 1)
        low = place.astype(np.int64)
        part = (place - low).astype(np.float32).reshape(-1, *[1] * (1 - axis))
        below, coarse = coarse.take(low, axis), coarse.take(low + 1, axis, mode="clip")
        coarse -= below
        coarse *= part
        coarse += below
    return coarse


def _gaussian(image: Floats, sigma: float) -> Floats:
    return np.asarray(ndimage.gaussian_filter(image, sigma, mode="constant", truncate=3))


def widened(mask: Bools, reach: int) -> Bools:
    """With every pixel within ``reach`` of it along each axis."""
    for _ in range(reach):
        mask = mask.copy()
        mask[1:] |= mask[:-1]
        mask[:-1] |= mask[1:]
        mask[:, 1:] |= mask[:, :-1]
        mask[:, :-1] |= mask[:, 1:]
    return mask


def smoothed(image: Floats, usable: Bools, sigma: float) -> Floats:
    """The mean of the usable pixels under a Gaussian of ``sigma`` pixels, at every pixel.

    It is worked out on bins as coarse as that allows, whose own smoothing is counted in.
    """
    step = max(round(sigma / _SAMPLES_PER_SIGMA), 1)
    sums = _binned(image * usable, step), _binned(usable, step)
    width = math.sqrt((sigma / step) ** 2 - (step > 1) / 4)
    total, count = (_gaussian(one, width) for one in sums)
    if (bridge := np.maximum(np.float32(_BRIDGE_WEIGHT * step**2) - count, 0)).any():
        far, far_count = (_gaussian(_binned(one, _BRIDGE), width) for one in sums)
        total += bridge * _unbinned(far / np.maximum(far_count, 1e-20), _BRIDGE, total.shape)
    return _unbinned(total / (count + bridge), step, image.shape)
