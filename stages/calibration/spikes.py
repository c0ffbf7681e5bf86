"""Taking back spikes. A spike lasts one map, and a source longer."""

import numpy as np

from ...schemas.base import Bools, Floats
from .sub_bands import Plane

_SHARED, _SHARED_SIGMA = 0.2, 2.5
"""Another map shares an outlier if it holds this part of it, and that is above its noise."""


def _whole(plane: Plane, spikes: Bools) -> tuple[Floats, Floats]:
    """Flat flux and weight, with some of the spikes as data."""
    flux, weight = plane.flux_mjy.flatten(), plane.weight.flatten()
    flux[plane.spikes[spikes]] += plane.spike_mjy[spikes]
    weight[plane.spikes[spikes]] = plane.spike_weight[spikes]
    return flux, weight


def supported(plane: Plane, adjacent: Plane) -> Plane:
    """The plane with those of its spikes that an adjacent one shares; itself, if there are none."""
    if not plane.spikes.size:
        return plane
    flux, weight = (a[plane.spikes] for a in _whole(adjacent, adjacent.spikes >= 0))
    excess = (flux - plane.flux_mjy.ravel()[plane.spikes]) * np.sign(plane.spike_mjy)
    shared = (excess > _SHARED * np.abs(plane.spike_mjy)) & (excess * weight**0.5 > _SHARED_SIGMA)
    if not shared.any():
        return plane
    rest = plane.spikes[~shared], plane.spike_mjy[~shared], plane.spike_weight[~shared]
    flux, weight = _whole(plane, shared)
    return Plane(flux, weight, plane.tilt_mjy, *rest)
