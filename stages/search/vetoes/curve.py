"""Vetoes on a peak's own light curve."""

from functools import lru_cache

import numpy as np

from ....schemas.base import Bools, Floats
from ...sky.astrometry import sun_and_moon
from ..evidence import Evidence
from ..statistic import dot, reciprocal

_MISFIT_SIGMAS, _MISFIT_TAIL = 4.5, 8
"""A χ² may exceed its mean by so many σ, and by so much more for its long tail at few dof. Noise
then fails about once in 10⁵ tries, which a year of daily tries can bear."""

_HIDDEN_MISFIT = 0.15
"""The bank's own mismatch, as a share of what `min_match` allows by default."""

_WITHOUT_BEST_DAY = 3.5
"""The ρ that must remain: well under the threshold, so that a young source soon passes."""

_FLICKER_DAYS = (4, 16)
"""The time scales of scintillation at these frequencies."""

_SIDELOBE_RADII = 3
"""The Sun and the Moon are suspected out to this many times the radius of their masks."""

_MOST_EVIDENCE, _FEW_DAYS = 0.7, 0.5
"""This share of ρ² must come from under this share of the days, or it could be by chance."""

_bodies_at = lru_cache(maxsize=4096)(sun_and_moon)


def too_large(chi_square: Floats, dof: Floats, snr: Floats, min_match: float) -> Bools:
    """Whether a misfit exceeds the noise plus (1/m² − 1) ρ², what a model of match m leaves.

    With that share of its own ρ² allowed, no afterglow is too bright to pass.
    """
    dof = np.maximum(dof, 1)
    noise = dof + _MISFIT_SIGMAS * np.sqrt(2 * dof) + _MISFIT_TAIL
    return np.asarray(chi_square > noise + (min_match**-2 - 1) * snr**2)


def _allowed_snr(evidence: Evidence) -> Floats:
    """The ρ whose share may be misfit. Drift terms can hide most of a curve, but not its mismatch.

    After a filter they are the only slow terms, and tight enough for that to matter.
    """
    fit, peaks = evidence.curve, evidence.peaks
    if not evidence.look.model.filters:
        return fit.snr
    whole = fit.projection.centred(evidence.look.templates[peaks.template].T * peaks.amplitude)
    return np.sqrt(fit.snr**2 + _HIDDEN_MISFIT * dot(whole**2, fit.projection.weight))


def rests_on_one_day(evidence: Evidence) -> Bools:
    """Whether leaving out one day, and refitting, removes the signal.

    Without a day of weight w, leverage h, signal s and residual r, the overlap ρ² loses
    w s r / (1 − h) and the template's power w s² / (1 − h).
    """
    fit = evidence.curve
    projection, n = fit.projection, fit.projection.n_days
    weight, signal = projection.weight, fit.signal[:n]
    leverage = weight * (projection.inverse_total + np.square(projection.axes[:, :n]).sum(axis=0))
    pull = weight * signal * reciprocal(1 - leverage)
    overlap = fit.snr**2 - pull * projection.residual[:n]
    power = np.maximum(fit.snr**2 - pull * signal, 1e-9 * fit.snr**2)
    return np.asarray((overlap * np.sqrt(reciprocal(power))).min(axis=0) < _WITHOUT_BEST_DAY)


def fits_poorly(evidence: Evidence) -> Bools:
    """Whether the daily χ² about the best template is `too_large`."""
    fit, match = evidence.curve, evidence.look.model.config.vetoes.min_match
    dof = np.count_nonzero(fit.projection.weight, axis=0) - 2.0
    return too_large(fit.projection.chi_square(fit.residual), dof, _allowed_snr(evidence), match)


def flickers(evidence: Evidence) -> Bools:
    """Whether the residuals wander over days to weeks, which a daily χ² is slow to notice."""
    fit, days = evidence.curve, evidence.look.numbers
    weight, match = fit.projection.weight, evidence.look.model.config.vetoes.min_match
    pull = weight * fit.residual[: len(weight)]
    failed = np.zeros(len(evidence), bool)
    for length in _FLICKER_DAYS:
        starts = np.flatnonzero(np.diff(days // length, prepend=-1))
        total, moment = np.add.reduceat(weight, starts), np.add.reduceat(pull, starts)
        dof = np.count_nonzero(total, axis=0) - 2.0
        failed |= too_large(dot(moment**2, reciprocal(total)), dof, _allowed_snr(evidence), match)
    return failed


def follows_sun_or_moon(evidence: Evidence) -> Bools:
    """Whether most of the signal dates from the few days when the Sun or the Moon was near."""
    if evidence.look.model.geometry.site is None:  # a pointed observation keeps clear of them
        return np.zeros(len(evidence), bool)
    fit, masks, icrs = evidence.curve, evidence.look.model.config.masks, evidence.position[0]
    bodies = np.array([_bodies_at(mjd + 0.5) for mjd in evidence.look.mjd.tolist()]).swapaxes(0, 1)
    near = np.zeros(fit.projection.weight.shape, bool)
    for body, radius_deg in zip(bodies, (masks.sun_deg, masks.moon_deg), strict=True):
        near |= body @ icrs.T > np.cos(np.radians(_SIDELOBE_RADII * radius_deg))
    n = fit.projection.n_days
    share = fit.projection.weight * fit.signal[:n] * fit.projection.residual[:n]
    mostly = np.where(near, share, 0).sum(axis=0) > _MOST_EVIDENCE * fit.snr**2
    return np.asarray(mostly & (near.mean(axis=0) < _FEW_DAYS))
