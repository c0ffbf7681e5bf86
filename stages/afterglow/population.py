"""The population of merger jets."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...schemas.afterglow import JetModel
from ...schemas.base import Bools, Floats, Ints

# Quantiles of the 38 short bursts in Table 3 of Fong et al. (2015), each smeared by its errors.
_QUANTILE, _LOG_ENERGY_ERG, _LOG_DENSITY_CM3 = np.array(
    [
        (0.0, 49.25, -6.00),
        (0.025, 49.36, -6.00),
        (0.05, 49.54, -5.81),
        (0.1, 50.14, -5.39),
        (0.2, 50.50, -4.81),
        (0.3, 50.82, -4.25),
        (0.4, 51.07, -3.55),
        (0.5, 51.27, -2.53),
        (0.6, 51.54, -2.18),
        (0.7, 51.71, -1.57),
        (0.8, 51.91, -1.23),
        (0.9, 52.16, -0.34),
        (0.95, 52.36, 0.02),
        (0.975, 52.51, 0.20),
        (1.0, 52.71, 0.59),
    ]
).T
# The smallest, median and largest half-opening angle, with half the jets on each side.
_JET_ANGLE_DEG = {"A": (6.0, 18.0, 30.0), "B": (3.0, 6.0, 8.0)}
_ENERGY_DENSITY_CORRELATION = -0.59


@dataclass(frozen=True)
class Jets:
    """Arrays of shape ``(n,)``, one entry a merger."""

    e_iso_erg: Floats
    density_cm3: Floats
    jet_angle_deg: Floats
    view_angle_deg: Floats

    def __len__(self) -> int:
        return len(self.e_iso_erg)

    def __getitem__(self, which: "Ints | Bools | slice") -> Self:
        return type(self)(**{name: values[which] for name, values in vars(self).items()})


def draw_jets(
    rng: np.random.Generator, n: int, model: JetModel = "A", correlated: bool = False
) -> Jets:
    """Random jets, seen from random directions."""
    return jets_at_quantiles(rng.random((n, 4)), model, correlated)


def jets_at_quantiles(quantiles: Floats, model: JetModel = "A", correlated: bool = False) -> Jets:
    """Map points of the unit cube, shape ``(n, 4)`` in the order of `Jets`, onto the population.

    ``correlated`` ties energy to density as in the observed bursts, by a Gaussian copula that
    leaves the distribution of each alone.
    """
    energy, density, jet, view = quantiles.T
    if correlated:
        from scipy.special import ndtr, ndtri

        r = _ENERGY_DENSITY_CORRELATION
        normal = ndtri(np.clip([energy, density], 1e-12, 1 - 1e-12))
        density = ndtr(r * normal[0] + np.sqrt(1 - r**2) * normal[1])
    return Jets(
        e_iso_erg=10 ** np.interp(energy, _QUANTILE, _LOG_ENERGY_ERG),
        density_cm3=10 ** np.interp(density, _QUANTILE, _LOG_DENSITY_CM3),
        jet_angle_deg=np.interp(jet, (0, 0.5, 1), _JET_ANGLE_DEG[model]),
        view_angle_deg=np.degrees(np.arccos(1 - view)),
    )
