"""Patches of a ring map where the whole sky is off, because of the Sun's sidelobes.

Such an error changes slowly, so it adds up from day to day as noise does not. Where one is seen,
the day's variance is raised by many times its square. That acts as a soft mask, as wide as the
data demand, and keeps the error out of the running mean too.

Only daytime is judged. Otherwise a patch whose mean is wrong would never be trusted again.
"""

from functools import lru_cache

import numpy as np
from scipy import ndimage

from ...schemas.base import Bools, Floats
from ..response.base import Response, fwhm_in_pixels

_SOURCES_IN_A_ROW = 4
"""With their lobes, so many independent ones span a patch."""

_COHERENT_DAYS = 30
"""An error lasts about as long as the Sun takes to cross a patch's sidelobe."""

_PATCH_BEAMS, _PATCH_PIXELS = (10, 12), (16, 32)
"""A patch is at least this tall and wide, in beams and in pixels."""

_CLEAR_SIGMAS = 5.5
"""Noise alone marks about one patch in a year of whole maps."""

_SPILL = 0.3
"""The share of a patch's error that is suspected in the patches beside it."""

_MEDIAN_ERROR = 0.6745 * 1.2533
"""The median of |the median of n unit Gaussians|, times √n."""


@lru_cache(maxsize=4)
def patch_shape(response: Response) -> tuple[int, int]:
    """Rows and columns: so many beams that no point source can move a patch's medians."""
    if (ring := response.geometry.ring) is None:
        return 1, 1
    beam = np.median(fwhm_in_pixels(response, ring.row_starts), axis=1)[::-1]
    tall, wide = np.maximum(_PATCH_PIXELS, beam * _PATCH_BEAMS).astype(int).tolist()
    return tall, wide


def nan_median(values: Floats, axis: int) -> Floats:
    """As NumPy's, but quick along a short axis, and silent where all are NaN."""
    ordered, count = np.sort(values, axis), np.isfinite(values).sum(axis, keepdims=True)
    low, high = (
        np.take_along_axis(ordered, k.clip(0), axis) for k in ((count - 1) // 2, count // 2)
    )
    return np.asarray((low + high).squeeze(axis) / 2)


def patch_variance(response: Response, residual: Floats, sigma: Floats, daytime: Bools) -> Floats:
    """The variance to add in each patch; empty if there is none.

    Unusable pixels are NaN. ``daytime`` has a value for each column.
    """
    tall, wide = patch_shape(response)
    if (ring := response.geometry.ring) is None or ring.n_rows < tall or ring.n_columns < wide:
        return np.zeros((0, 0))
    grid = ring.grid
    n_tall, n_wide = -(-grid.n_el // tall), -(-grid.n_ra // wide)
    image, noise = np.full((2, n_tall * tall, n_wide * wide), np.nan, np.float32)
    image[: grid.n_el, : grid.n_ra] = residual.reshape(grid.shape)
    noise[: grid.n_el, : grid.n_ra] = sigma.reshape(grid.shape)

    # Rows are averaged apart, because sidelobes ripple from one to the next.
    image = image.reshape(n_tall, tall, n_wide, wide)
    count = np.isfinite(image).sum(axis=3)
    level = np.where(count >= wide // 4, np.abs(nan_median(image, 3)), np.nan)
    noise = nan_median(noise.reshape(image.shape)[..., ::4], 3)
    # Before a filter, the scatter is mostly sources that vary, and the filter removes smooth rows.
    samples = count * (_SOURCES_IN_A_ROW / wide if response.filtered else 1)
    excess = nan_median(level * np.sqrt(samples) / (_MEDIAN_ERROR * noise), 1)
    rows = np.isfinite(level).sum(axis=1)
    clear = (rows >= tall // 2) & (excess > 1 + _CLEAR_SIGMAS / np.sqrt(np.maximum(rows, 1)))
    sunlit = np.logical_or.reduceat(daytime, np.arange(0, grid.n_ra, wide))
    clear &= sunlit
    if not clear.any():
        return np.zeros((0, 0))
    error = np.where(clear, nan_median(level, 1), 0)
    # A patch too empty to judge is as bad as its neighbours; the others are partly so.
    around = ndimage.maximum_filter(error, 3, mode=("nearest", "wrap" if grid.wraps else "nearest"))
    error = np.maximum(error, around * np.where(rows < tall // 2, 1, _SPILL))
    return np.asarray(_COHERENT_DAYS * error**2 * sunlit, float)


def spread_patches(response: Response, patches: Floats) -> Floats:
    """The map of a result of `patch_variance`."""
    grid = response.geometry.grid
    if not patches.size:
        return np.zeros(grid.n_pixels)
    tall, wide = patch_shape(response)
    return (
        patches.repeat(tall, axis=0).repeat(wide, axis=1)[: grid.shape[0], : grid.shape[1]].ravel()
    )
