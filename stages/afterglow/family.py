"""The two kinds of light-curve family: a formula, or jets from the afterglow model."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ...schemas.afterglow import Physics
from ...schemas.base import Floats
from .model import T_DAYS, LightCurves
from .population import Jets

_FIRST_AGE_DAYS = 1e-6  # stands for every age up to the start, so that powers stay finite


class Shapes(Protocol):
    """Light curves that vary smoothly with a few parameters, each scaled to run from 0 to 1."""

    @property
    def n_parameters(self) -> int: ...

    def at(self, parameters: Floats, age_days: Floats) -> Floats:
        """Flux on any scale, shape ``(n, k)``, for ``(n, n_parameters)`` at ages ``(n, k)``."""
        ...


@dataclass(frozen=True)
class Formula:
    """A family given by ``flux(age_days, *parameters)``, for positive ages and arrays.

    Each parameter is log-uniform between the ends of its range. The flux is zero until age 0.
    """

    flux: Callable[..., Floats]
    ranges: tuple[tuple[float, float], ...]

    @property
    def n_parameters(self) -> int:
        return len(self.ranges)

    def at(self, parameters: Floats, age_days: Floats) -> Floats:
        low, high = np.array(self.ranges).T
        values = (low * (high / low) ** parameters).T[..., None]
        return self.flux(np.maximum(age_days, _FIRST_AGE_DAYS), *values) * (age_days > 0)


@dataclass(frozen=True)
class JetFamily:
    """The merger jets of Models A and B, computed with these settings."""

    physics: Physics

    def at_frequency(self, frequency_mhz: float) -> Physics:
        return self.physics.model_copy(update={"frequency_mhz": frequency_mhz})


Family = Formula | JetFamily

# The jets of an atlas span the population. Energy needs no axis: it only stretches a curve.
_ATLAS_ENERGY_ERG = 2e51
_ATLAS_AXES = (
    (1e-6, 1e-3, 0.1, 4.0),  # density, cm⁻³
    (3.0, 7.0, 15.0, 30.0),  # half-opening angle, degrees
    (0.0, 6.0, 12.0, 20.0, 30.0, 42.0, 56.0, 72.0, 90.0),  # viewing angle, degrees
)
ATLAS_SHAPE = (*(len(axis) for axis in _ATLAS_AXES), len(T_DAYS))
_PEAK_DAYS = (2.0, 10_000.0)
_LN_AGE = np.linspace(-8, 7, 376)
"""ln(age / age at the peak), in steps fine enough for straight lines between them."""


def atlas_jets() -> Jets:
    """The jets whose light curves make an `Atlas`, in its order."""
    density, jet, view = (axis.ravel() for axis in np.meshgrid(*_ATLAS_AXES, indexing="ij"))
    return Jets(np.full(len(jet), _ATLAS_ENERGY_ERG), density, jet, view)


@dataclass(frozen=True)
class Atlas:
    """A jet family as `Shapes`, quick enough to fit: interpolated in a grid of computed curves.

    The parameters are density, half-opening angle, viewing angle and age at the peak.
    """

    flux_mjy: Floats
    """Of shape `ATLAS_SHAPE`."""

    @property
    def n_parameters(self) -> int:
        return len(_ATLAS_AXES) + 1

    @cached_property
    def _ln_flux(self) -> Floats:
        """Shape ``(jets, len(_LN_AGE))``. Curves are averaged only once their peaks are aligned."""
        flux = self.flux_mjy.reshape(-1, len(T_DAYS))
        curves = LightCurves(flux / (flux.max(axis=1, keepdims=True) + 1e-300))
        near_peak = curves.flux_mjy**4  # unlike the highest point, this cannot jump between humps
        ln_peak = near_peak @ np.log(T_DAYS) / (near_peak.sum(axis=1) + 1e-300)
        return np.asarray(np.log(curves.at(np.exp(ln_peak[:, None] + _LN_AGE)) + 1e-30))

    def at(self, parameters: Floats, age_days: Floats) -> Floats:
        shares = np.ones((len(parameters), 1))
        for axis, value in zip(_ATLAS_AXES, parameters.T, strict=False):
            nearness = 1 - np.abs(value[:, None] * (len(axis) - 1) - np.arange(len(axis)))
            shares = (shares[..., None] * np.maximum(nearness, 0)[:, None]).reshape(len(value), -1)
        ln_flux = shares @ self._ln_flux
        low, high = np.log(_PEAK_DAYS)
        ln_peak = low + (high - low) * parameters[:, -1:]
        ln_age = np.log(np.maximum(age_days, _FIRST_AGE_DAYS)) - ln_peak
        place = np.clip((ln_age - _LN_AGE[0]) / (_LN_AGE[1] - _LN_AGE[0]), 0, len(_LN_AGE) - 1.001)
        below = place.astype(np.intp)
        place -= below
        below += len(_LN_AGE) * np.arange(len(place))[:, None]
        left, right = ln_flux.take(below), ln_flux.take(below + 1)
        return np.asarray(np.exp(left + place * (right - left)) * (age_days > 0))
