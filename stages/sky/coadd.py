"""The inverse-variance mean of one day's images, and its time and beam."""

from collections.abc import Sequence

import numpy as np

from ...schemas.base import Floats
from ...schemas.grid import Beam
from ...schemas.survey import Exposure
from .beam import beam_with, covariance_deg2

_BLOCK = 2**18


def coadd(mean: Floats, total: Floats, flux: Floats, weight: Floats) -> None:
    """Add a cleaned image to a mean and its total weight, in place. All four are flat.

    The mean is all that is kept between images, so one that was stored and read again goes on to
    the very same result.
    """
    for start in range(0, len(mean), _BLOCK):
        part = slice(start, start + _BLOCK)
        old, new = np.nan_to_num(mean[part]), np.nan_to_num(flux[part])
        total[part] += weight[part]
        with np.errstate(invalid="ignore"):
            share = weight[part] / total[part]
        mean[part] = np.where(total[part] > 0, old + (new - old) * share, np.nan)


def mean_time_and_beam(exposures: Sequence[Exposure]) -> tuple[float, Beam]:
    """Each image counts by its weight. The beam has the mean of their second moments."""
    used = [one for one in exposures if one.weight > 0] or exposures[:1]
    if len(used) == 1:
        return used[0].mjd, used[0].beam
    weights = [one.weight for one in used]
    later = np.average([one.mjd - used[0].mjd for one in used], weights=weights)
    moments = np.average([covariance_deg2(one.beam) for one in used], axis=0, weights=weights)
    return used[0].mjd + float(later), beam_with(moments)
