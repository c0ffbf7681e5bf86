"""An image's flux scale and shift, from the steady sources that it shares with the running mean.

Each source is fitted alone, above the smooth sky, and the results are averaged robustly.
So neither a variable nor a transient can set them, and their scatter measures what is left.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...schemas.base import Floats, Ints
from .convolution import smoothed, width_of
from .gains import robust_scale, sample_of

_IN_MODEL_SIGMA, _IN_IMAGE_SIGMA, _MOST_SOURCES = 6.0, 2.5, 400
"""A source must stand so far out of the model's own scatter, and be expected so in the image."""
_MIN_SOURCES = 3
"""Fewer cannot outvote one among them that changes."""
_SMOOTH_BEAMS, _STAMP_SIGMAS = 2.5, 2.5
_SEARCH_SIGMAS, _FOUND_SIGMAS = 5.0, 4.0
"""A shift is sought out to two FWHM, and believed where it adds this much to the sources' S/N."""
_LOUDEST = 8.0
"""In that search no source counts for more than this S/N."""
_CORRELATED = 1.3
"""A fit to noise that has the beam's shape errs by this many times a pixel's noise."""
_LEAST_SCATTER, _UNMEASURED_SCATTER = 0.02, 0.1
"""Of a steady source's flux: in the best of images, and where too few sources tell."""
STEEPEST = 0.6
"""The slope of a Gaussian, in peaks a σ."""
_LEAST_SCALE, _PASSES = 0.02, 3


class Registration(NamedTuple):
    """image(x + shift) = scale × model(x)."""

    scale: float
    shift: Floats
    """Along y and x, in pixels."""
    scatter: float
    """The share of its flux by which a steady source still differs from the model."""


def _sources(snr: Floats, least: float, width: float) -> Ints:
    """The y and x of the brightest peaks, shape (2, n), no two within a stamp of each other."""
    y, x = np.nonzero(snr > least)
    for dy, dx in np.mgrid[-1:2, -1:2].reshape(2, -1).T.tolist():
        near = (y + dy).clip(0, len(snr) - 1), (x + dx).clip(0, snr.shape[1] - 1)
        y, x = np.array([y, x])[:, snr[y, x] >= snr[near]]
    peaks = np.array([y, x])[:, np.argsort(-snr[y, x], kind="stable")[: 2 * _MOST_SOURCES]]
    close = np.hypot(*(peaks[:, :, None] - peaks[:, None])) < 2 * _STAMP_SIGMAS * width
    return peaks[:, ~np.tril(close, -1).any(axis=1)][:, :_MOST_SOURCES]


def _at(image: Floats, places: Floats | Ints, order: int = 1) -> Floats:
    """NaN beyond the edge. ``places`` has y and x along its first axis."""
    return np.asarray(
        ndimage.map_coordinates(image, places, float, order, cval=np.nan, prefilter=False)
    )


def _rough_shift(snr: Floats, peaks: Ints, expected: Floats, width: float) -> Floats:
    """The whole pixels by which the sources' peaks are best met, if clearly better than by none."""
    reach = round(_SEARCH_SIGMAS * width)
    trials = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    seen = np.nan_to_num(_at(snr, peaks[:, :, None] + trials[:, None], 0))
    weight = np.minimum(expected, _LOUDEST)
    # Each source's S/N is scaled down to that limit, and not clipped, so its peak stays sharp.
    seen *= (_LOUDEST / np.maximum(seen.max(axis=1), _LOUDEST))[:, None]
    score = weight @ seen / np.linalg.norm(weight)
    best = int(score.argmax())
    return trials[:, best] * float(score[best] > score[len(score) // 2] + _FOUND_SIGMAS)


def _mean(values: Floats, errors: Floats) -> tuple[float, float, float]:
    """A robust mean, its error, and the values' scatter beyond their errors."""
    trials, mean = np.geomspace(_LEAST_SCATTER, 1, 40), float(np.median(values))
    for _ in range(_PASSES):
        z = np.abs(values - mean) / np.hypot(errors, trials[:, None])
        # The sources that could show a scatter have the say in it.
        say = 1 / np.square(np.hypot(errors, np.median(errors) / 2 + trials[:, None]))
        misfit = (say * np.minimum(z, 2) ** 2).sum(axis=1) / say.sum(axis=1)
        scatter = trials[np.argmax(np.append(misfit[:-1] < 0.92 * (1 - 1 / len(values)), True))]
        variance = errors**2 + scatter**2
        weight = 1 / (variance + (values - mean) ** 2 / 4)
        mean = float(weight @ values / weight.sum())
    return mean, float(weight.sum() ** -0.5), float(scatter)


def _fitted(
    model: Floats, image: Floats, peaks: Ints, shift: Floats, beam: Floats
) -> tuple[Floats, Floats]:
    """Each source's scale; and its further shift in beam σ times that, shape (2, n). NaN at edges.

    The equations are weighted with the beam and its slopes, and not with the model as in least
    squares, or the model's own noise would lower every scale.
    """
    widths, inverse = np.sqrt(np.diag(beam)), np.linalg.inv(beam)
    reach = np.ceil(_STAMP_SIGMAS * widths).astype(int)
    steps = np.mgrid[-reach[0] : reach[0] + 1, -reach[1] : reach[1] + 1].reshape(2, -1)
    places, whole = 1.0 * peaks[:, :, None] + steps[:, None], np.rint(shift)[:, None, None]
    # Linear interpolation lowers a peak, so each is read half of the way, and is lowered alike.
    part = (shift[:, None, None] - whole) / 2
    data, places = _at(image, places + whole + part), places - part
    half = np.eye(2)[..., None, None] / 2
    slopes = [_at(model, places - step) - _at(model, places + step) for step in half]
    terms = np.stack([_at(model, places), *(widths[:, None, None] * slopes), 1 + 0 * data], axis=-1)
    bell = np.exp(-np.einsum("im,ij,jm->m", steps, inverse, steps) / 2)
    weights = np.array([bell, *(inverse @ steps * bell), np.ones_like(bell)])
    result, known = np.full((len(data), 4, 1), np.nan), np.isfinite(terms).all(axis=(1, 2))
    result[known] = np.linalg.pinv(weights @ terms[known]) @ weights @ data[known, :, None]
    return result[:, 0, 0], result[:, 1:3, 0].T


def register(model: Floats, image: Floats, sigma: Floats, beam: Floats) -> Registration:
    """Both are in the same beam. ``sigma`` is infinite in pixels that either lacks."""
    width, there = width_of(beam), np.isfinite(sigma)
    unmeasured = Registration(1.0, np.zeros(2), _UNMEASURED_SCATTER)
    if not there.any():
        return unmeasured
    model, image = (one - smoothed(one, there, _SMOOTH_BEAMS * width) for one in (model, image))
    model[~there], image[~there], sample = np.nan, np.nan, sample_of(there)
    sigma = sigma * np.float32(robust_scale(image.take(sample) / sigma.take(sample)) or 1)
    expected = np.nan_to_num(model / sigma, copy=False)
    least = max(_IN_MODEL_SIGMA * robust_scale(expected.take(sample)), _IN_IMAGE_SIGMA)
    if (peaks := _sources(expected, least, width)).shape[1] < _MIN_SOURCES:
        return unmeasured
    shift = _rough_shift(image / sigma, peaks, expected[*peaks], width)
    for _ in range(_PASSES):
        scales, moves = _fitted(model, image, peaks, shift, beam)
        if (known := np.isfinite(scales)).sum() < _MIN_SOURCES:
            return unmeasured
        errors = _CORRELATED / expected[*peaks][known]
        scale = max(float(np.median(scales[known])), _LEAST_SCALE)
        ratio, error, scatter = _mean(scales[known] / scale, errors / scale)
        scale = max(scale * ratio, _LEAST_SCALE)
        moved = np.array([_mean(one / scale, errors / scale) for one in moves[:, known]])
        shift = shift + moved[:, 0].clip(-1, 1) * np.sqrt(np.diag(beam))
    scatter = float(np.linalg.norm([scatter, error, STEEPEST * moved[:, 2].max()]))
    return Registration(scale, shift, max(scatter, _UNMEASURED_SCATTER / np.sqrt(known.sum())))
