"""Fitting every family to a light curve, with its parameters free of the bank's spacing."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...schemas.base import Floats
from ..afterglow.families import FAMILIES
from ..afterglow.family import Formula, Shapes
from ..afterglow.model import MAX_AGE_DAYS
from .bank import Bank
from .statistic import Projection, reciprocal

_SEEDS = 768
"""Random windows of each family, the best of which starts its fit."""
_SEED_POINTS = 400
_YOUNGEST_DAYS = 0.05
_ITERATIONS, _ALL_ITERATIONS, _FINALISTS = 10, 4, 3
"""After a few iterations of every family, only the best go on."""
_NUDGE = 1e-3
"""Of each parameter, for its derivative: a third of a day at an age of a year."""
_FIRST_DAMPING, _EASE, _STIFFEN = 1e-2, 5.0, 10.0


class Refined(NamedTuple):
    """One family's best fit."""

    family: str
    ln_lambda: float
    flux_mjy: Floats
    """The transient alone, on each day of the window."""


class _Seeds(NamedTuple):
    families: dict[str, Shapes]
    points: list[Floats]
    """For each family, shape ``(_SEEDS, 1 + parameters)``: ln(age today), then its parameters."""
    flux: Floats
    """Shape ``(families × _SEEDS, points)``, from today backwards, less today's value."""
    squares: Floats
    step_days: int


@lru_cache(maxsize=2)
def _seeds(bank: Bank) -> _Seeds:
    rng, window = np.random.default_rng(0), bank.window_days
    step_days = math.ceil(window / _SEED_POINTS)
    families: dict[str, Shapes] = {
        name: family if isinstance(family, Formula) else bank.atlases[name]
        for name, family in FAMILIES.items()
        if isinstance(family, Formula) or name in bank.atlases
    }
    points, curves = [], []
    for shapes in families.values():
        # A third are log-uniform, for the very young and for those older than the window.
        age = np.concatenate(
            [
                np.geomspace(1, window + MAX_AGE_DAYS, _SEEDS // 3),
                np.linspace(1, window, _SEEDS - _SEEDS // 3),
            ]
        )[:, None]
        parameters = rng.random((_SEEDS, shapes.n_parameters))
        flux = shapes.at(parameters, age - np.arange(0, window + step_days, step_days))
        flux = (flux - flux[:, :1]) * reciprocal(np.ptp(flux, axis=1, keepdims=True))
        points.append(np.hstack([np.log(age), parameters]))
        curves.append(flux.round(9).astype(np.float32))  # denormal squares would be slow
    flux = np.concatenate(curves)
    return _Seeds(families, points, flux, flux**2, step_days)


def _best_seeds(seeds: _Seeds, ago_days: Floats, flux: Floats, weight: Floats) -> list[Floats]:
    """For each family, the point that matches each light curve best, shape ``(pixels, 1 + p)``."""
    point = np.minimum(np.rint(ago_days / seeds.step_days), seeds.flux.shape[1] - 1).astype(int)
    share = weight * reciprocal(weight.sum(axis=0))
    pull = share * (flux - (share * flux).sum(axis=0))
    sums = np.zeros((n := point.max() + 1, 2 * flux.shape[1]), np.float32)
    np.add.at(sums, point, np.hstack([share, pull * reciprocal(np.abs(pull).max(axis=0))]))
    mean, overlap = np.split(seeds.flux[:, :n] @ sums, 2, axis=1)
    squares = seeds.squares[:, :n] @ sums[:, : flux.shape[1]]
    match = overlap / np.sqrt(np.maximum(squares - mean**2, 0) + 1e-5 * squares + 1e-12)
    best = match.reshape(len(seeds.points), _SEEDS, -1).argmax(axis=1)
    return [points[rows] for points, rows in zip(seeds.points, best, strict=True)]


def refine(projection: Projection, flux: Floats, mjd: Floats, bank: Bank) -> list[list[Refined]]:
    """For each pixel, every family's fit, best first.

    ``flux``, shape (days, pixels), has its nuisance terms taken out, and only starts the fits.
    They are made through the projection, so that those terms are fitted anew with each shape.
    """
    seeds, ago_days, n = _seeds(bank), mjd[-1] - mjd, projection.n_days
    starts = _best_seeds(seeds, ago_days, flux, projection.weight)
    fits = []
    for i, weight in enumerate(np.ascontiguousarray(projection.weight.T)):
        constant = np.full(n, np.sqrt(projection.inverse_total[i]))
        vectors = np.vstack([projection.residual[:n, i], constant, projection.axes[:, :n, i]])
        fitter = _Fitter(ago_days, weight, (vectors * weight).T)
        fits.append(fitter.fit(seeds.families, [points[i] for points in starts]))
    return fits


class _Fitter(NamedTuple):
    """Levenberg's method on one light curve, for all families at once.

    With ⟨a, b⟩ = Σ w a b less the parts along the constant and the nuisance terms, it maximises
    ρ = ⟨x, f⟩ / sqrt(⟨f, f⟩) over ln(age) and the parameters of f. The amplitude is exact.
    """

    ago_days: Floats
    weight: Floats
    probes: Floats
    """Shape (days, 2 + terms): w times the data, then w times each orthonormal term."""

    def fit(self, families: dict[str, Shapes], starts: list[Floats]) -> list[Refined]:
        shapes, size = list(families.values()), max(len(start) for start in starts)
        point = np.array([np.pad(start, (0, size - len(start))) for start in starts])
        low, high = np.zeros(size), np.ones(size)
        low[0], high[0] = np.log([_YOUNGEST_DAYS, self.ago_days[0] + MAX_AGE_DAYS])
        snr, flux, slope, curvature = self._look(shapes, point)
        damping, live = np.full(len(shapes), _FIRST_DAMPING), np.arange(len(shapes))
        for iteration in range(_ITERATIONS):
            if iteration == _ALL_ITERATIONS:
                live = np.argsort(-snr)[:_FINALISTS]
            free = ~np.where(slope > 0, point >= high, point <= low)
            system = curvature * free[:, None] * free[..., None]
            system += damping[:, None, None] * np.eye(size)
            move = np.linalg.solve(system, (slope * free)[..., None])[..., 0]
            trial = np.clip(point + move, low, high)[live]
            found = self._look([shapes[row] for row in live], trial)
            better = found[0] > snr[live]
            for old, new in zip((point, snr, flux, slope, curvature), (trial, *found), strict=True):
                old[live[better]] = new[better]
            damping[live] *= np.where(better, 1 / _EASE, _STIFFEN)
        fits = map(Refined, families, (snr**2 / 2).tolist(), flux)
        return sorted(fits, key=lambda fit: -fit.ln_lambda)

    def _look(self, shapes: list[Shapes], point: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """At one point a family: ρ, the fitted flux, and the slope and curvature of ln ρ."""
        curves = np.zeros((len(shapes), point.shape[1] + 1, len(self.ago_days)))
        nudge = np.where(point > 0.5, -_NUDGE, _NUDGE)  # away from the nearer bound
        near = point[:, None] + nudge[:, None] * np.eye(point.shape[1] + 1, point.shape[1], -1)
        age = np.exp(near[..., :1]) - self.ago_days
        for row, family in enumerate(shapes):
            n = family.n_parameters
            curves[row, : n + 2] = family.at(near[row, : n + 2, 1 : n + 1], age[row, : n + 2])
            curves[row, 1 : n + 2] -= curves[row, 0]
        curves *= reciprocal(curves[:, :1].max(axis=2, keepdims=True))
        curves[:, 1:] /= nudge[..., None]
        along = curves @ self.probes
        gram = (curves * self.weight) @ curves.swapaxes(1, 2)
        rounding = 1e-10 * gram[:, 0, 0]
        gram -= along[..., 1:] @ along[..., 1:].swapaxes(1, 2)
        inverse = reciprocal(gram[:, 0, 0] * (gram[:, 0, 0] > rounding))
        overlap = np.maximum(along[:, 0, 0], 0)
        shared = gram[:, 0, 1:] * inverse[:, None]
        slope = (along[:, 1:, 0] * reciprocal(overlap)[:, None] - shared) * (inverse > 0)[:, None]
        curvature = gram[:, 1:, 1:] * inverse[:, None, None] - shared[:, None] * shared[..., None]
        flux = curves[:, 0] * (overlap * inverse)[:, None]
        return overlap * np.sqrt(inverse), flux, slope, curvature
