"""Patches of a ring map where the whole sky is off, because of the Sun's sidelobes.

Such an error changes slowly, so it adds up from day to day as noise does not. Where one is seen,
the day's variance is raised by many times its square. That acts as a soft mask, as wide as the
data demand, and keeps the error out of the reference sky too.

Only daytime is judged. Otherwise a patch whose reference is wrong would never be trusted again.
"""

from functools import lru_cache

import numpy as np
from scipy import ndimage

from ...schemas.base import Bools, Floats
from ...schemas.grid import Beam, Grid, RingGrid
from ..sky.beam import fwhm_deg
from ..sky.pixels import pixel_size_deg

_COHERENT_DAYS = 30
_MEDIAN_ERROR = 0.6745 * 1.2533
"""The median of |the median of n unit Gaussians|, times √n."""


@lru_cache(maxsize=4)
def patch_shape(grid: Grid, beam: Beam) -> tuple[int, int]:
    """Rows and columns: so many beams that no point source can move a patch's medians."""
    if not isinstance(grid, RingGrid):
        return 1, 1
    rows = np.arange(grid.n_el) * grid.n_ra
    beams = np.array(fwhm_deg(beam, grid, rows)) / np.maximum(pixel_size_deg(grid, rows), 1e-9)
    across, up = np.median(beams, axis=1)
    return max(16, int(10 * up)), max(32, int(12 * across))


def nan_median(values: Floats, axis: int) -> Floats:
    """As NumPy's, but quick along a short axis, and silent where all are NaN."""
    ordered, count = np.sort(values, axis), np.isfinite(values).sum(axis, keepdims=True)
    low, high = (
        np.take_along_axis(ordered, k.clip(0), axis) for k in ((count - 1) // 2, count // 2)
    )
    return np.asarray((low + high).squeeze(axis) / 2)


def patch_variance(
    grid: Grid, beam: Beam, residual: Floats, sigma: Floats, daytime: Bools
) -> Floats:
    """The variance to add in each patch; empty if there is none.

    Unusable pixels are NaN. ``daytime`` has a value for each column.
    """
    tall, wide = patch_shape(grid, beam)
    if not isinstance(grid, RingGrid) or grid.n_el < tall or grid.n_ra < wide:
        return np.zeros((0, 0))
    n_tall, n_wide = -(-grid.n_el // tall), -(-grid.n_ra // wide)
    image, noise = np.full((2, n_tall * tall, n_wide * wide), np.nan, np.float32)
    image[: grid.n_el, : grid.n_ra] = residual.reshape(grid.shape)
    noise[: grid.n_el, : grid.n_ra] = sigma.reshape(grid.shape)

    # Rows are averaged apart, because sidelobes ripple from one to the next.
    image = image.reshape(n_tall, tall, n_wide, wide)
    count = np.isfinite(image).sum(axis=3)
    level = np.where(count >= wide // 4, np.abs(nan_median(image, 3)), np.nan)
    noise = nan_median(noise.reshape(image.shape)[..., ::4], 3)
    excess = nan_median(level * np.sqrt(count) / (_MEDIAN_ERROR * noise), 1)
    rows = np.isfinite(level).sum(axis=1)
    clear = (rows >= tall // 2) & (excess > 1 + 5.5 / np.sqrt(np.maximum(rows, 1)))
    sunlit = np.logical_or.reduceat(daytime, np.arange(0, grid.n_ra, wide))
    clear &= sunlit
    if not clear.any():
        return np.zeros((0, 0))
    error = np.where(clear, nan_median(level, 1), 0)
    # A patch too empty to judge is as bad as its neighbours; the others are partly so.
    around = ndimage.maximum_filter(error, 3, mode=("nearest", "wrap" if grid.wraps else "nearest"))
    error = np.maximum(error, around * np.where(rows < tall // 2, 1, 0.3))
    return np.asarray(_COHERENT_DAYS * error**2 * sunlit, float)


def spread_patches(grid: Grid, beam: Beam, patches: Floats) -> Floats:
    """The map of a result of `patch_variance`."""
    if not patches.size:
        return np.zeros(grid.n_pixels)
    tall, wide = patch_shape(grid, beam)
    return (
        patches.repeat(tall, axis=0).repeat(wide, axis=1)[: grid.shape[0], : grid.shape[1]].ravel()
    )
