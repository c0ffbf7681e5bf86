"""What an image's own pixels say of its noise, and of which of them are blank."""

import math

import numpy as np

from ...schemas.base import Floats, Ints

_BOX_BEAMS = 16
"""A box this wide measures the noise to about 5%."""

_LEAST_BOX_PIXELS = 24
_LEAST_SAMPLES = 16
_SIGMA_PER_MAD = 1.4826
_CLIP, _CLIPPED_SIGMA = 3.0, 0.985
"""Gaussian noise keeps the second share of its σ when it is clipped at the first."""

_SAMPLE = 300
"""So many rows and columns stand for the whole image."""

_BLANK_PIXELS = 5
_FEATURELESS = 0.02


def local_sigma(flux: Floats, beam_pixels: float) -> Floats | None:
    """The noise at each pixel, or None if there is none to measure. NaN marks a blank.

    It is the clipped scatter about the median in boxes, interpolated between their centres.
    ``beam_pixels`` is the beam's mean FWHM.
    """
    from scipy.ndimage import distance_transform_edt  # slow to import

    box = max(_BOX_BEAMS * beam_pixels, _LEAST_BOX_PIXELS)
    rows, columns = (_boxes(n, box, math.ceil(beam_pixels / 2)) for n in flux.shape)
    measured = [_scatter(flux[own][:, columns].swapaxes(0, 1)) for own in rows]
    sigma, count = np.array(measured).swapaxes(0, 1)
    count[~(sigma > 0)] = 0
    if count.max() < _LEAST_SAMPLES:
        return None
    nearest = distance_transform_edt(
        count < count.max() / 4, return_distances=False, return_indices=True
    )
    sigma = sigma[tuple(nearest)].astype(np.float32)
    sigma = _spread(sigma.T, columns.mean(axis=1), flux.shape[1]).T
    return _spread(np.ascontiguousarray(sigma), rows.mean(axis=1), flux.shape[0])


def _boxes(length: int, box: float, stride: int) -> Ints:
    """The pixels that are sampled along one axis: a row of them for each box."""
    count = max(round(length / box), 1)
    stride = max(min(stride, length // _LEAST_SAMPLES), 1)
    starts = np.arange(count) * length // count
    return np.asarray(starts[:, None] + np.arange(0, length // count, stride))


def _scatter(boxes: Floats) -> tuple[Floats, Floats]:
    """The robust σ of each box along the first axis, and how many of its samples are not blank."""
    values = np.sort(boxes.reshape(len(boxes), -1))
    count = np.isfinite(values).sum(axis=1, keepdims=True)
    middle = np.minimum(count // 2, values.shape[1] - 1)
    apart = np.sort(np.abs(values - np.take_along_axis(values, middle, 1)))
    sigma = _SIGMA_PER_MAD * np.take_along_axis(apart, middle, 1)
    with np.errstate(all="ignore"):
        for _ in range(2):
            kept = apart <= _CLIP * sigma
            squares = np.square(np.where(kept, apart, 0)).sum(axis=1, keepdims=True)
            sigma = np.sqrt(squares / kept.sum(axis=1, keepdims=True)) / _CLIPPED_SIGMA
    return sigma[:, 0], count[:, 0]


def _spread(values: Floats, centres: Floats, length: int) -> Floats:
    """Linear interpolation along the first axis, from these centres to every pixel."""
    spread = np.empty((length, values.shape[1]), values.dtype)
    for row, place in enumerate(np.interp(np.arange(length), centres, np.arange(len(centres)))):
        low, high = values[int(place)], values[min(int(place) + 1, len(values) - 1)]
        spread[row] = low + (high - low) * float(place % 1)
    return spread


def _steps(flux: Floats) -> tuple[int, int]:
    return 1 + flux.shape[0] // _SAMPLE, 1 + flux.shape[1] // _SAMPLE


def blank_zeros(flux: Floats) -> None:
    """Put NaN where an exact 0 stands for no data.

    That is everywhere, unless the image was rounded, so that its least value recurs and 0 is one
    of the noise's. Then only whole rows, whole columns and patches of zeros are blank.
    """
    if not (zero := flux == 0).any():
        return
    down, across = _steps(flux)
    sizes = np.abs(flux[::down, ::across])
    sizes = sizes[sizes > 0]
    if sizes.size and np.count_nonzero(sizes < 1.01 * sizes.min()) > 2:
        from scipy.ndimage import maximum_filter, minimum_filter  # slow to import

        lines = zero.all(axis=0) | zero.all(axis=1, keepdims=True)
        zero = maximum_filter(minimum_filter(zero, _BLANK_PIXELS), _BLANK_PIXELS) | lines
    flux[zero] = np.nan


def is_noise_map(values: Floats, beam_pixels: float) -> bool:
    """Whether all values are well above 0, and change too little from beam to beam for a sky."""
    (down, across), lag = _steps(values), max(round(beam_pixels), 1)
    rows = values[::down]
    left, middle, right = rows[:, : -2 * lag], rows[:, lag:-lag], rows[:, 2 * lag :]
    left, middle, right = left[:, ::across], middle[:, ::across], right[:, ::across]
    bend = np.abs(left - 2 * middle + right)
    bend, level = bend[np.isfinite(bend)], middle[np.isfinite(bend)]
    if bend.size < _SAMPLE or level.min() <= np.median(level) / 10:
        return False
    return bool(np.median(bend / level) < _FEATURELESS)
