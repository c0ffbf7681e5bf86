"""A robust fit of one day's gain against RA and offset in each row."""

from dataclasses import dataclass, replace

import numpy as np

from ...schemas.base import Bools, Floats, Ints
from ..search.statistic import reciprocal
from ..sky.geometry import Geometry
from .splines import along_ra, choose_spacing, offset_along_ra, solve_knots, splines

_LEVERAGE = 1e-3
"""No pixel is trusted to better than this share of its flux, so no one source sets the gain."""

_MAX_PASSES, _GLOW_PASSES, _SETTLED = 12, 3, 0.9
"""Passes end sooner, once the scatter stays above this share of the last."""

_CAUCHY_SIGMA = 3
"""A residual of this many σ has half the weight."""

_CONTRAST_SIGMA = 10
"""Only sources so far above the noise tell a gain from a glow."""

_GLOW_EVIDENCE = 50
"""The Δχ², beyond two a knot, at which sources and background clearly disagree."""

_REAL_OFFSETS = 1.4
"""Row offsets count as real once they scatter this many times as much as their errors."""

_SIGMA_PER_MAD = 1.4826


@dataclass(frozen=True)
class Gains:
    """excess = gain × response + offset: the gain by column, the offset by row."""

    gain: Floats
    offset_mjy: Floats
    parameters: int
    glow_mjy: Floats | None = None
    """An offset in each column, where the background has moved and the sources have not."""

    def offsets(self, geometry: Geometry) -> Floats:
        glow = 0 if self.glow_mjy is None else self.glow_mjy
        return geometry.spread(self.offset_mjy[:, None] + glow)

    def residual(self, geometry: Geometry, excess: Floats, response: Floats) -> Floats:
        return excess - geometry.spread(self.gain) * response - self.offsets(geometry)


def robust_scale(z: Floats) -> float:
    """The standard deviation of zero-mean Gaussian values with outliers among them."""
    return _SIGMA_PER_MAD * float(np.median(np.abs(z))) if z.size else 0.0


def _least_squares(
    geometry: Geometry, excess: Floats, response: Floats, weight: Floats, offset: Floats
) -> Gains:
    """Solve gains and offsets together: on a bright, flat sky they are nearly degenerate."""
    weighted = weight * response
    coupling, information = geometry.table(weighted), geometry.table(weighted * response)
    moment = geometry.table(weighted * excess)
    spacing = choose_spacing(information, moment - coupling * offset[:, None])
    basis = splines(geometry.n_columns, spacing)
    right = basis @ np.column_stack([coupling.T, moment.sum(axis=0)])
    solved = solve_knots(information.sum(axis=0), right, spacing)
    reduced = right[:, :-1].T @ solved
    total = geometry.table(weight).sum(axis=1)
    offset = np.linalg.solve(
        np.diag(np.where(total > 0, total, 1)) - reduced[:, :-1],
        geometry.table(weight * excess).sum(axis=1) - reduced[:, -1],
    )
    gain = (solved[:, -1] - solved[:, :-1] @ offset) @ basis
    return Gains(gain, offset, basis.shape[0] + int(np.count_nonzero(total)))


def _about_column_mean(geometry: Geometry, values: Floats, weight: Floats) -> Floats:
    total, moment = (geometry.table(x).sum(axis=0) for x in (weight, weight * values))
    return values - geometry.spread(moment * reciprocal(total))


def separate_glow(
    geometry: Geometry,
    fit: Gains,
    excess: Floats,
    response: Floats,
    structure: Floats,
    variance: Floats,
) -> Gains:
    """Take the gain from the sources alone, if they clearly disagree with the background.

    A bright background sets the gain best. But a glow added to it, as the Sun's is, then passes
    for a gain, and every bright source seems to change.
    """
    tolerance = variance + (_LEVERAGE * structure) ** 2
    sample = sample_of(np.isfinite(variance))
    for done in range(_GLOW_PASSES):
        residual = fit.residual(geometry, excess, response)
        scale = max(robust_scale(residual[sample] / np.sqrt(tolerance[sample])), 1e-3)
        weight = 1 / (tolerance * scale**2 + residual**2 / _CAUCHY_SIGMA**2)
        contrast = _about_column_mean(geometry, response, weight)
        # The forecast's own noise is in the residual too, and would fit as a gain of -1.
        contrast *= contrast**2 > _CONTRAST_SIGMA**2 * variance
        contrast = _about_column_mean(geometry, contrast, weight)
        gain, knots, evidence = along_ra(geometry, residual, contrast, weight)
        if evidence < (knots if done else 2 * knots + _GLOW_EVIDENCE):
            break
        rest = residual - geometry.spread(gain) * response
        glow = offset_along_ra(geometry, rest, weight)
        fit = replace(
            fit,
            gain=fit.gain + gain,
            glow_mjy=glow if fit.glow_mjy is None else fit.glow_mjy + glow,
            parameters=fit.parameters + knots * (not done),
        )
        if np.abs(gain).max() < _LEVERAGE:
            break
    return fit


def sample_of(usable: Bools, size: int = 20_000) -> Ints:
    """Enough of the usable pixels, evenly spread, for a median."""
    pixels = np.flatnonzero(usable)
    return pixels[:: 1 + len(pixels) // size]


def fit_gains(
    geometry: Geometry,
    excess: Floats,
    response: Floats,
    structure: Floats,
    variance: Floats,
    start: Gains | None = None,
) -> Gains:
    """Fit ``excess = gain × response + offset``, where ``excess`` is the map less the forecast.

    ``variance`` is infinite for pixels to leave out. ``structure`` is the flux of their sources.
    Cauchy weights, tightened from pass to pass, keep transients and spikes from pulling the fit.
    """
    usable = np.isfinite(variance)
    sample = sample_of(usable)
    fit = start or Gains(
        np.zeros(geometry.n_columns),
        geometry.row_quantile(np.where(usable, excess, np.nan), 0.5),
        0,
    )
    residual = fit.residual(geometry, excess, response)
    tolerance = variance + (_LEVERAGE * structure) ** 2
    ceiling = (_LEVERAGE * response) ** 2
    scale = np.inf
    for done in range(_MAX_PASSES):
        previous = scale
        scale = max(robust_scale(residual[sample] / np.sqrt(tolerance[sample])), 1e-3)
        if done > (0 if start else 1) and scale > _SETTLED * previous:
            break
        outlying = residual**2 / (tolerance * (_CAUCHY_SIGMA * scale) ** 2)
        weight = 1 / ((variance + ceiling) * (1 + outlying))
        fit = _least_squares(geometry, excess, response, weight, fit.offset_mjy)
        residual = fit.residual(geometry, excess, response)

    # Offsets that are only noise would do nothing but eat sources that fill a row, as at the pole.
    precision = geometry.table(1 / variance).sum(axis=1)
    if (seen := precision > 0).any():
        common = np.median(fit.offset_mjy[seen])
        if (
            robust_scale(((fit.offset_mjy - common) * np.sqrt(precision))[seen])
            < _REAL_OFFSETS * scale
        ):
            return Gains(
                fit.gain, np.full(geometry.n_rows, common), fit.parameters - int(seen.sum())
            )
    return fit
