"""Tests that tell an afterglow from the faults of a telescope and from other variable sources.

Each returns, for every source, whether it fails. Tests of fit allow a share of the source's own ρ²
on top of the noise, so that no afterglow is too bright to pass.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ...schemas.base import Bools, Floats, Ints
from ...schemas.grid import Beam, Grid, RingGrid
from ..sky.astrometry import unit_vectors
from ..sky.beam import fwhm_deg
from ..sky.pixels import column_ra_deg, pixel_size_deg, shifted
from .localise import Fit, pixels_around
from .peaks import resolution_deg, within
from .statistic import Projection, dot, reciprocal

_WITHOUT_BEST_DAY = 3.5
_FLICKER_DAYS = (4, 16)
_MAX_SPIKES = 4
_FEED_SPACING_M = 0.3048
_WAVELENGTH_M_MHZ = 299.792458
_STRIPE_STEPS = np.outer([-1, 1], [1.7, 2.7, 3.7, 5, 7, 11]).ravel()
"""In beams or pixels, whichever are wider."""

_FIELD_SAMPLES, _FIELD_BEAMS = 96, (2, 10)
FIELD_CLIP = 4.0
"""No pixel of a field counts for more σ than this, so no field is busier than this."""


@dataclass(frozen=True)
class CurveFit:
    """Each light curve's best template, with the nuisance terms projected out of both."""

    projection: Projection
    signal: Floats
    """Scaled to its fitted amplitude; shape as `Projection.residual`."""
    snr: Floats

    @cached_property
    def residual(self) -> Floats:
        """Without its worst day: on top of a bright source, a spike escapes the daily clipping."""
        residual, weight = self.projection.residual - self.signal, self.projection.weight
        worst = (weight * residual[: len(weight)] ** 2).argmax(axis=0)
        residual[worst, np.arange(len(worst))] = 0
        return residual


def _too_large(chi_square: Floats, dof: Floats, snr: Floats, min_match: float) -> Bools:
    dof = np.maximum(dof, 1)
    return np.asarray(chi_square > dof + 4.5 * np.sqrt(2 * dof) + 8 + (min_match**-2 - 1) * snr**2)


def rests_on_one_day(fit: CurveFit) -> Bools:
    """Whether leaving out one day, and refitting, removes the signal."""
    projection, n = fit.projection, fit.projection.n_days
    weight, signal = projection.weight, fit.signal[:n]
    leverage = weight * (projection.inverse_total + np.square(projection.axes[:, :n]).sum(axis=0))
    pull = weight * signal * reciprocal(1 - leverage)
    overlap = fit.snr**2 - pull * projection.residual[:n]
    power = np.maximum(fit.snr**2 - pull * signal, 1e-9 * fit.snr**2)
    return np.asarray((overlap * np.sqrt(reciprocal(power))).min(axis=0) < _WITHOUT_BEST_DAY)


def fits_poorly(fit: CurveFit, min_match: float) -> Bools:
    dof = np.count_nonzero(fit.projection.weight, axis=0) - 2.0
    return _too_large(fit.projection.chi_square(fit.residual), dof, fit.snr, min_match)


def flickers(fit: CurveFit, days: Ints, spikes: Ints, min_match: float) -> Bools:
    """Whether the residuals wander over days to weeks, which a daily χ² is slow to notice.

    A pixel that has lost several days as ``spikes`` flickers too.
    """
    weight = fit.projection.weight
    pull = weight * fit.residual[: len(weight)]
    failed: Bools = spikes >= max(_MAX_SPIKES, 0.02 * len(days))
    for length in _FLICKER_DAYS:
        starts = np.flatnonzero(np.diff(days // length, prepend=-1))
        total, moment = np.add.reduceat(weight, starts), np.add.reduceat(pull, starts)
        dof = np.count_nonzero(total, axis=0) - 2.0
        failed |= _too_large(dot(moment**2, reciprocal(total)), dof, fit.snr, min_match)
    return failed


def follows_sun_or_moon(fit: CurveFit, bodies: Floats, icrs: Floats, radii_deg: Floats) -> Bools:
    """Whether most of the signal dates from days when the Sun or Moon was within these radii.

    ``bodies`` are their directions, shape (2, days, 3).
    """
    near = np.zeros(fit.projection.weight.shape, bool)
    for body, radius in zip(bodies, radii_deg, strict=True):
        near |= body @ icrs.T > np.cos(np.radians(radius))
    n = fit.projection.n_days
    evidence = fit.projection.weight * fit.signal[:n] * fit.projection.residual[:n]
    mostly = np.where(near, evidence, 0).sum(axis=0) > 0.7 * fit.snr**2
    return np.asarray(mostly & (near.mean(axis=0) < 0.5))


def unlike_the_beam(fit: Fit, peak_snr: Floats) -> Bools:
    """Narrower than the beam, so that the peak alone fits better; or wider, or ragged."""
    narrow = fit.beam_snr**2 < 0.9 * peak_snr**2 - 6
    return fit.resolved & (narrow | _too_large(fit.misfit, 1.5 * fit.dof, fit.beam_snr, 0.9))


def stripe_pixels(peaks: Ints, grid: RingGrid, beam: Beam) -> tuple[Ints, Ints]:
    """Pixels well outside each peak's beam along its row, and along its column; -1 for none."""
    size = np.maximum(pixel_size_deg(grid, peaks), 1e-9)
    beams = np.maximum(np.array(fwhm_deg(beam, grid, peaks)) / size, 1)
    across, up = np.rint(beams[..., None] * _STRIPE_STEPS).astype(np.int64)
    row = shifted(grid, peaks[:, None], 0 * across, across)
    row[beams[0] * 30 > 360 / grid.ra_step_deg] = -1  # near the pole, a row is a few beams long
    return row, shifted(grid, peaks[:, None], up, 0 * up)


def is_stripe(amplitude: Floats, weight: Floats, peak_amplitude: Floats) -> Bools:
    """Whether the `stripe_pixels`, shape (sources, n), share much of each source's signal."""
    shared = (amplitude * np.sqrt(weight) > 2.5) & (amplitude > 0.2 * peak_amplitude[:, None])
    return np.asarray(shared.sum(axis=1) >= np.maximum((weight > 0).sum(axis=1) / 3, 3))


def field_pixels(peaks: Ints, grid: Grid, beam: Beam) -> Ints:
    """Pixels spread evenly over a ring around each peak, shape (n, m); -1 off the map."""
    step = np.arange(_FIELD_SAMPLES)
    radius = np.sqrt(np.interp(step, [0, _FIELD_SAMPLES - 1], np.square(_FIELD_BEAMS)))
    angle = step * np.pi * (3 - np.sqrt(5))
    ew, ns = resolution_deg(beam, grid, peaks).T[..., None]
    return pixels_around(peaks, grid, ew * radius * np.cos(angle), ns * radius * np.sin(angle))


def is_busy_field(amplitude: Floats, weight: Floats, lit: Bools, margin: Floats) -> Bools:
    """Whether a source falls below the threshold when its field, not the weights, sets the noise.

    ``amplitude`` is of its own template in its `field_pixels`. Those ``lit`` by other sources are
    left out, unless they are most of the field. ``margin`` is the source's ρ over the threshold.
    """
    seen = weight > 0
    used = seen & (~lit | ((seen & lit).sum(axis=1) > 0.6 * seen.sum(axis=1))[:, None])
    count = np.maximum(used.sum(axis=1), 1)
    scatter = np.sqrt((used * np.minimum(amplitude**2 * weight, FIELD_CLIP**2)).sum(axis=1) / count)
    return np.asarray(scatter > np.maximum(margin, 1 + 2.5 / np.sqrt(2 * count)))


def is_alias(
    grid: RingGrid,
    beam: Beam,
    peaks: Ints,
    shapes: Floats,
    peak_flux: Floats,
    band_mhz: tuple[float, float],
) -> Bools:
    """Whether a brighter source of like shape transits at the same time, λ / d away in el.

    ``shapes`` are the sources' templates, (sources, days), with zero mean and unit norm.
    """
    row, column = np.divmod(peaks, grid.n_ra)
    el, ra = np.array(grid.el)[row], column_ra_deg(grid)[column]
    farthest, nearest = (_WAVELENGTH_M_MHZ / mhz / _FEED_SPACING_M for mhz in band_mhz)
    slack = 2 * np.radians(beam.ns_deg) + np.diff(grid.el).max(initial=0)
    ra_slack = 0.5 * beam.ew_deg / np.maximum(pixel_size_deg(grid, peaks)[0], 1e-9) + 0.5
    ra_slack = np.minimum(ra_slack, 3) * grid.ra_step_deg
    transit = unit_vectors(ra, 0 * ra)
    own, other = within(cKDTree(transit), transit, ra_slack)
    gap = np.abs(el[other] - el[own])
    parent = (
        (gap > nearest - slack) & (gap < farthest + slack) & (peak_flux[other] > peak_flux[own])
    )
    own, other = own[parent], other[parent]
    alike = np.einsum("pt,pt->p", shapes[own], shapes[other]) > 0.9
    return np.isin(np.arange(len(peaks)), own[alike])
