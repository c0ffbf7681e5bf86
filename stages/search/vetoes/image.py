"""Vetoes on what a peak's template finds in other pixels."""

import numpy as np

from ....schemas.base import Bools, Ints
from ...response.base import Response, fwhm_in_pixels, resolution_deg
from ..evidence import Evidence
from ..localise import pixels_around
from .curve import too_large

_NARROW_SHARE, _NARROW_NOISE = 0.9, 6
"""A whole beam holds more ρ² than its peak pixel. Errors of shape may cost it a tenth of that, and
noise this much more."""

_BEAM_MATCH, _DOF_MARGIN = 0.9, 1.5
"""The worst match of a real source to the response; and a margin for correlated pixels."""

_STRIPE_STEPS = np.outer([-1, 1], [1.7, 2.7, 3.7, 5, 7, 11]).ravel()
"""In beams or pixels, whichever are wider: clear of the main lobe, and uneven, to miss ripples."""

_STRIPE_SNR, _STRIPE_SHARE = 2.5, 0.2
"""A pixel shares a signal above this ρ and this share of the peak, which sidelobes stay under."""

_STRIPE_PIXELS = 3
"""At least this many must, and one in this many: a neighbour or two are no stripe."""

_MIN_ROW_BEAMS = 30
"""Near the pole a row is shorter than this, and one source lights much of it."""

_FIELD_SAMPLES, _FIELD_BEAMS = 96, (2, 10)
"""Enough for the scatter to 7%, in a ring that is clear of the source but still its own sky."""

_FIELD_CLIP = 4.0
"""No pixel of a field counts for more σ than this, so no field is busier than this."""

_MOSTLY_LIT = 0.6
"""With more of it above the threshold, a field is a fault and not a group of sources."""

_FIELD_SIGMAS = 2.5
"""By so many of its own errors the scatter must exceed 1."""

_AS_GOOD, _MISSING, _TRANSIT_SIGMAS = 0.5, 0.3, 4.5
"""A second transit tells if it should give this share of the first's ρ. The source is missing if it
gives under this share of that, and so many σ less: a position's error can cost it the rest."""


def unlike_the_beam(evidence: Evidence) -> Bools:
    """Narrower than the beam, so that the peak alone fits better; or wider, or ragged."""
    fit, peak_snr = evidence.fit, evidence.peak_snr
    narrow = fit.beam_snr**2 < _NARROW_SHARE * peak_snr**2 - _NARROW_NOISE
    ragged = too_large(fit.misfit, _DOF_MARGIN * fit.dof, fit.beam_snr, _BEAM_MATCH)
    return fit.resolved & (narrow | ragged)


def _is_stripe(evidence: Evidence, axis: int) -> Bools:
    """Whether pixels well outside the beam, east-west (0) or north-south (1), share the signal."""
    response, peaks = evidence.look.model.response, evidence.peaks
    if (ring := response.geometry.ring) is None:
        return np.zeros(len(evidence), bool)
    beam = np.maximum(fwhm_in_pixels(response, peaks.pixel)[axis], 1)
    steps = np.rint(beam[:, None] * _STRIPE_STEPS).astype(np.int64)
    pixels = ring.shifted(peaks.pixel[:, None], axis * steps, (1 - axis) * steps)
    if axis == 0:
        pixels[beam * _MIN_ROW_BEAMS > 360 / ring.grid.ra_step_deg] = -1
    _, amplitude, weight, _ = evidence.image(pixels)
    shared = amplitude * np.sqrt(weight) > _STRIPE_SNR
    shared &= amplitude > _STRIPE_SHARE * peaks.amplitude[:, None]
    needed = np.maximum((weight > 0).sum(axis=1) / _STRIPE_PIXELS, _STRIPE_PIXELS)
    return np.asarray(shared.sum(axis=1) >= needed)


def along_a_row(evidence: Evidence) -> Bools:
    """Whether the signal runs along RA, as crosstalk between feeds does."""
    return _is_stripe(evidence, 0)


def along_a_column(evidence: Evidence) -> Bools:
    """Whether the signal runs along the meridian, as interference at one sidereal time does."""
    return _is_stripe(evidence, 1)


def _field_pixels(peaks: Ints, response: Response) -> Ints:
    """Pixels on a sunflower spiral over a ring around each peak, shape (n, m); -1 off the map."""
    step = np.arange(_FIELD_SAMPLES)
    radius = np.sqrt(np.interp(step, [0, _FIELD_SAMPLES - 1], np.square(_FIELD_BEAMS)))
    angle = step * np.pi * (3 - np.sqrt(5))
    ew, ns = resolution_deg(response, peaks).T[..., None]
    east, north = ew * radius * np.cos(angle), ns * radius * np.sin(angle)
    return pixels_around(peaks, response.geometry, east, north)


def in_a_busy_field(evidence: Evidence) -> Bools:
    """Whether a source falls below the threshold when its field, not the weights, sets the noise.

    Pixels lit by other sources are left out, unless they are most of the field. The scatter is
    measured anew at every look, so it retracts an alert only when it is too large beyond its error.
    """
    response, failed = evidence.look.model.response, np.zeros(len(evidence), bool)
    margin = evidence.peaks.snr / evidence.look.threshold_snr
    if not (weak := np.flatnonzero((margin < _FIELD_CLIP) & ~evidence.lights_its_field)).size:
        return failed
    field = _field_pixels(evidence.peaks.pixel[weak], response)
    _, amplitude, weight, _ = evidence[weak].image(field)
    seen = weight > 0
    lit = np.isin(field, np.union1d(evidence.hits, response.geometry.neighbours(evidence.hits)))
    used = seen & (~lit | ((seen & lit).sum(axis=1) > _MOSTLY_LIT * seen.sum(axis=1))[:, None])
    count = np.maximum(used.sum(axis=1), 1)
    scatter = np.sqrt(
        (used * np.minimum(amplitude**2 * weight, _FIELD_CLIP**2)).sum(axis=1) / count
    )
    clear, pixels = 1 + _FIELD_SIGMAS / np.sqrt(2 * count), evidence.peaks.pixel[weak]
    around = np.column_stack([pixels, response.geometry.neighbours(pixels)])
    alerted = np.isin(around, list(evidence.alerted)).any(axis=1)
    failed[weak] = scatter > np.where(
        alerted, margin[weak] * clear, np.maximum(margin[weak], clear)
    )
    return failed


def lacks_its_other_transit(evidence: Evidence) -> Bools:
    """Whether a circumpolar source is missing from a second transit that should show it as well."""
    seen, expected = evidence.other_transit
    telling = expected > np.maximum(_AS_GOOD * evidence.peaks.snr, _TRANSIT_SIGMAS)
    return np.asarray(
        telling & (seen < np.minimum(_MISSING * expected, expected - _TRANSIT_SIGMAS))
    )
