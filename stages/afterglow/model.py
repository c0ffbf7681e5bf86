"""Afterglow light curves: computed on a logarithmic grid of ages, read at any age."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ...schemas.afterglow import Physics
from ...schemas.base import Bools, Floats, Ints
from . import engines
from .engines import REFERENCE_MPC
from .population import Jets

__all__ = [
    "MAX_AGE_DAYS",
    "MODEL_VERSION",
    "REFERENCE_MPC",
    "T_DAYS",
    "LightCurves",
    "light_curves",
]

MODEL_VERSION = 1
"""Raise this when a jet's curve changes, so that cached curves are not reused."""
MAX_AGE_DAYS = 5 * 365
"""The oldest merger considered, counted back from the first day of observation."""
T_DAYS = np.geomspace(0.1, 10_000, 51)
_LOG_STEP = float(np.log(T_DAYS[1] / T_DAYS[0]))
_FLOOR = 1e-30  # of the peak; keeps the logarithm finite


@dataclass(frozen=True)
class LightCurves:
    """Fluxes at `REFERENCE_MPC` in Euclidean space."""

    flux_mjy: Floats
    """Shape ``(n, len(t_days))``; zero throughout for a failed curve."""

    @property
    def t_days(self) -> Floats:
        return T_DAYS

    @property
    def failed(self) -> Bools:
        """Shape ``(n,)``: the model raised an error or gave no usable flux."""
        return np.asarray(~self.flux_mjy.any(axis=1))

    def __len__(self) -> int:
        return len(self.flux_mjy)

    def __getitem__(self, which: "Ints | Bools | slice") -> Self:
        return type(self)(self.flux_mjy[which])

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        return cls(np.concatenate([part.flux_mjy for part in parts]))

    def at(self, age_days: Floats, distance_mpc: "Floats | float" = REFERENCE_MPC) -> Floats:
        """Flux in mJy, shape ``(n, k)``, at ages of shape ``(n, k)``, ``(n, 1)`` or ``(k,)``.

        Zero until the merger. Outside the grid a curve goes on as a power law, or holds its level
        if that would brighten. ``distance_mpc`` is one number or has shape ``(n,)``.
        """
        age = np.atleast_2d(np.asarray(age_days, np.float64))
        position = np.log(np.maximum(age, 1e-9) / T_DAYS[0]) / _LOG_STEP + 1
        piece = np.clip(position, 0, len(T_DAYS)).astype(np.intp)
        x = position - np.maximum(piece, 1)
        index = piece + (len(T_DAYS) + 1) * np.arange(len(self))[:, None]
        log_flux = self._cubics[0].take(index)
        for coefficient in self._cubics[1:]:
            log_flux *= x
            log_flux += coefficient.take(index)
        scale = ~self.failed * (REFERENCE_MPC / np.asarray(distance_mpc)) ** 2
        return np.asarray(np.exp(log_flux) * scale[:, None] * (age > 0))

    @cached_property
    def _cubics(self) -> Floats:
        """Hermite coefficients of log flux, shape ``(4, n, pieces)``, with a line at each end.

        Straight segments would put kinks in the templates, which a high match would then chase.
        """
        floor = np.maximum(_FLOOR * self.flux_mjy.max(axis=1, keepdims=True), 1e-300)
        y = np.log(np.maximum(self.flux_mjy, floor))
        slope, rise = np.gradient(y, axis=1), np.diff(y, axis=1)
        cubics = np.zeros((4, len(self), len(T_DAYS) + 1))
        cubics[0, :, 1:-1] = slope[:, :-1] + slope[:, 1:] - 2 * rise
        cubics[1, :, 1:-1] = 3 * rise - 2 * slope[:, :-1] - slope[:, 1:]
        cubics[2, :, 1:], cubics[3, :, 1:] = slope, y
        cubics[2, :, 0], cubics[3, :, 0] = np.maximum(slope[:, 0], 0), y[:, 0]
        cubics[2, :, -1] = np.minimum(slope[:, -1], 0)
        return cubics


def light_curves(jets: Jets, physics: Physics | None = None) -> LightCurves:
    """The afterglow of each jet, at about 10 ms apiece."""
    physics = physics or Physics()
    engine = engines.vegas if physics.engine == "vegas" else engines.afterglowpy
    angles_rad = np.radians([jets.jet_angle_deg, jets.view_angle_deg])
    flux_mjy = np.zeros((len(jets), len(T_DAYS)))
    for row, values in enumerate(zip(jets.e_iso_erg, jets.density_cm3, *angles_rad, strict=True)):
        try:
            curve = engine(engines.Jet(*map(float, values)), physics, T_DAYS)
        except (ValueError, RuntimeError, ArithmeticError):
            continue
        if np.all(np.isfinite(curve) & (curve >= 0)):
            flux_mjy[row] = curve
    return LightCurves(flux_mjy)
