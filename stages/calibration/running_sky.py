"""The static sky model: a running mean of the calibrated maps, in each sub-band."""

from dataclasses import dataclass, field

import numpy as np

from ...schemas.base import Bools, Floats, Ints


@dataclass(frozen=True)
class RunningSky:
    """Maps have shape (rows, columns), or (1, pixels) for HEALPix, and are in mJy."""

    mjd: Floats
    """Shape (1,): the newest day in it."""
    shares: Floats
    """The fixed share fᵦ of each sub-band in the plane, shape (sub-bands,)."""
    level_mjy: Floats
    """Rᵦ, a map for each sub-band. One that is away follows the changes of the others."""
    seen: Bools
    """The same shape: whether the sub-band itself has ever been there."""
    days: Floats
    """How many days the mean is worth in each pixel."""
    patch_mjy: Floats
    """Added to the plane, so that it takes no step when a sub-band is first seen."""
    spiked: Floats
    """How far each pixel has stood out lately; 0 if it has not. A second time, that is the sky."""
    astray: Ints
    """Shape as ``level_mjy``: for how many days each sub-band has disagreed with the rest."""
    sigma_mjy: Floats
    """Shape (rows,): the plane's usual noise; 0 in rows never seen."""
    lag_mjy: Floats = field(default_factory=lambda: np.zeros(0))
    """Shape as ``level_mjy``, where the noise is measured against it: the mean of the changes."""
    beam_deg2: Floats = field(default_factory=lambda: np.zeros(0))
    """For images, whose beams differ: the `covariance_deg2` of the mean's own."""
    slope_mjy: Floats = field(default_factory=lambda: np.zeros(0))
    """Once a window has shown it: two maps, of the change for a beam σ of drift east and north."""

    @property
    def plane_mjy(self) -> Floats:
        """The steady sky as the plane shows it; NaN where it has never been seen."""
        mean = np.tensordot(self.shares.astype(np.float32), self.level_mjy, 1) + self.patch_mjy
        return np.where(self.days > 0, mean, np.nan).astype(np.float32)
