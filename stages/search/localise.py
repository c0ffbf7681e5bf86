"""Positions below the pixel size, from a source's amplitude in the pixels around its peak."""

from dataclasses import dataclass

import numpy as np

from ...schemas.base import Bools, Floats, Ints
from ..response import Response
from ..sky.astrometry import east_north, normalised
from ..sky.beam import along_axes, offsets_deg
from ..sky.geometry import Geometry
from .statistic import reciprocal

CONTAINMENT = 0.9
_SIGMAS = float(np.sqrt(-2 * np.log(1 - CONTAINMENT)))
_FLOOR_DEG, _FLOOR_FWHM = 3 / 3600, 0.03
"""A source drifts through a ring map while it is measured, and images are aligned only to a share
of their beam. No position is better than the lesser of these."""
_CORRELATED = 4 / 9
"""Noise with the beam's shape raises a position's variance by this times the samples in a beam."""

_SAMPLES_PER_FWHM = 2.5
"""Five samples then span the main lobe down to a sixth of its peak."""

_STEPS = np.linspace(-1, 1, 15)
_SPAN_SIGMAS, _MAX_ZOOM, _WORTH_ZOOMING = 4.5, 4, 0.55
"""The trial positions span so many σ either way. They close in by at most that factor, since a
coarse grid misjudges σ, and stop once the span would not nearly halve."""

_FAINTEST = float(np.exp(-75))
"""No pixel sees less of a source than this, so that no sum of squares underflows."""

_RESOLVED = 0.5
"""In pixels. A lobe narrower than this can fall between them."""

_LIT_SNR, _LIT_REACH = 4, 1.5
"""An unresolved source lies among the adjacent pixels whose ρ is clear of the noise."""

_BIAS_SHARE = 0.4
"""Of a bias squared, as a variance: the 90% ellipse then reaches a third beyond it."""


@dataclass(frozen=True)
class Fit:
    """The beam fitted to each peak."""

    vectors: Floats
    """Map directions, (n, 3)."""
    covariance: Floats
    """East and north, in square degrees: (n, 2, 2)."""
    resolved: Bools
    """Whether the grid samples the beam well enough for its shape to mean anything."""
    beam_snr: Floats
    """ρ of the pixels together, weighted by the fitted beam."""
    misfit: Floats
    """χ² about the fitted beam."""
    dof: Floats
    response: Floats
    """The fitted beam in each of the pixels; NaN in those without data."""
    amplitude: Floats
    """At the beam's centre."""


def position_floor_deg(response: Response) -> float:
    return min(_FLOOR_DEG, _FLOOR_FWHM * min(response.zenith_fwhm_deg))


def displaced(centres: Floats, east_deg: Floats, north_deg: Floats) -> Floats:
    """Unit vectors moved in their tangent planes."""
    east, north = east_north(centres)
    step = np.radians(east_deg)[..., None] * east + np.radians(north_deg)[..., None] * north
    return normalised(centres + step)


def pixels_around(peaks: Ints, geometry: Geometry, east_deg: Floats, north_deg: Floats) -> Ints:
    """The pixels at offsets of shape (n, m) from each peak, in its own transit; -1 off the map."""
    points = displaced(geometry.directions(peaks)[:, None], east_deg, north_deg)
    lower = geometry.is_lower_transit(peaks)
    pixels = np.empty(east_deg.shape, np.int64)
    pixels[lower] = geometry.pixel_at(points[lower], lower=True)
    pixels[~lower] = geometry.pixel_at(points[~lower])
    return pixels


def surroundings(peaks: Ints, response: Response) -> Ints:
    """Shape (n, m): each peak, then distinct pixels that span its beam, padded with -1."""
    geometry = response.geometry
    size = np.array(geometry.pixel_size_deg(peaks))
    spacing = np.maximum(size, np.array(response.fwhm_deg(peaks)) / _SAMPLES_PER_FWHM)
    east, north = np.mgrid[-2:3, -2:3].reshape(2, 1, -1) * spacing[..., None]
    pixels = pixels_around(peaks, geometry, east, north)
    pixels = np.hstack([pixels, geometry.vicinity(peaks)])
    pixels.sort(axis=1)
    pixels[:, 1:][pixels[:, 1:] == pixels[:, :-1]] = -1
    pixels[pixels == peaks[:, None]] = -1
    pixels = -np.sort(-pixels, axis=1)
    return np.hstack([peaks[:, None], pixels[:, : (pixels >= 0).sum(axis=1).max()]])


def _moments(like: Floats, trial: Floats) -> tuple[Floats, Floats]:
    """Mean (n, 2) and covariance (n, 2, 2) of likelihoods (n, m, m) at positions (n, 2, m)."""
    marginal = np.stack([np.einsum("nij->ni", like), np.einsum("nij->nj", like)], axis=1)
    total = marginal[:, 0].sum(axis=1)[:, None]
    mean = np.einsum("nim,nim->ni", marginal, trial) / total
    spread = trial - mean[..., None]
    covariance = np.einsum("nim,nim->ni", marginal, spread**2)[..., None] * np.eye(2)
    mixed = spread[:, :1] @ like @ spread[:, 1, :, None]
    return mean, (covariance + mixed * (1 - np.eye(2))) / total[..., None]


def _posterior(
    response: Response, pixels: Ints, offsets: Floats, moment: Floats, weight: Floats, span: Floats
) -> tuple[Floats, Floats]:
    """Mean and covariance of the position in degrees, on a grid that closes in on it.

    For a lobe b at the trial position, ln L = max(Σ b w a, 0)² / (2 Σ b² w); ``moment`` is w a.
    With about one row to a beam the likelihood is far from Gaussian, and its curvature at the
    best fit would misstate the error.
    """
    centre, covariance = np.zeros_like(span), np.zeros((len(span), 2, 2))
    span, todo, floor = span.copy(), np.arange(len(span)), position_floor_deg(response)
    while todo.size:
        trial = centre[todo, :, None] + span[todo, :, None] * _STEPS
        beam = response.lobe(pixels[todo], trial[..., None] - offsets[todo, :, None])
        east, north = beam.swapaxes(0, 1)
        ln_like = np.maximum((east * moment[todo, None]) @ north.swapaxes(1, 2), 0) ** 2
        beam *= beam
        ln_like /= (east * (2 * weight[todo, None])) @ north.swapaxes(1, 2) + 1e-300
        ln_like -= ln_like.max(axis=(1, 2), keepdims=True)
        centre[todo], covariance[todo] = _moments(np.exp(np.maximum(ln_like, -50)), trial)
        error = np.sqrt(np.diagonal(covariance[todo], axis1=1, axis2=2))
        wanted = np.maximum(np.maximum(_SPAN_SIGMAS * error, span[todo] / _MAX_ZOOM), floor)
        coarse = (wanted < _WORTH_ZOOMING * span[todo]).any(axis=1)
        span[todo] = np.minimum(wanted, span[todo])
        todo = todo[coarse]
    return centre, covariance


def localise(pixels: Ints, amplitude: Floats, weight: Floats, response: Response) -> Fit:
    """Fit the beam to amplitudes and their inverse variances in the `surroundings` of peaks."""
    geometry, peaks = response.geometry, pixels[:, 0]
    pixels = np.where(pixels < 0, peaks[:, None], pixels)
    centres = geometry.directions(peaks)
    offsets = np.stack(offsets_deg(centres[:, None], geometry.directions(pixels)), axis=1)
    fwhm = np.stack(response.fwhm_deg(pixels), axis=1)
    size = np.stack(geometry.pixel_size_deg(peaks), axis=1) + 1e-12
    span = np.maximum(fwhm[..., 0], size)
    turn = along_axes(response.tilt_deg)
    turned = turn @ offsets
    centre, covariance = _posterior(response, pixels, turned, amplitude * weight, weight, span)
    shape = response.lobe(pixels, (centre[..., None] - turned)[:, :, None]).prod(axis=1)[:, 0]
    centre, covariance = centre @ turn, turn.T @ covariance @ turn
    if response.restored:  # a beam holds twice the samples that its square does
        covariance *= np.maximum(_CORRELATED * 2 * ((weight > 0) * shape**2).sum(axis=1), 1)[
            :, None, None
        ]

    shape[np.abs(shape) < _FAINTEST] = _FAINTEST
    beam_snr = (shape * weight * amplitude).sum(axis=1)
    error = np.sqrt(reciprocal((shape**2 * weight).sum(axis=1)))
    beam_snr *= error
    misfit = np.maximum((weight * amplitude**2).sum(axis=1) - beam_snr**2, 0)
    dof = np.maximum((weight > 0).sum(axis=1) - 3.0, 1)
    covariance *= np.maximum(misfit / (dof + 3 * np.sqrt(2 * dof)), 1)[:, None, None]

    # Where the beam falls between pixels, all that is known is which pixels are lit.
    resolved = (fwhm[..., 0] / size).min(axis=1) >= _RESOLVED
    snr = amplitude * np.sqrt(weight)
    lit = (snr > _LIT_SNR) & (np.abs(offsets) < _LIT_REACH * span[..., None]).all(axis=1)
    lit[:, 0] = True
    flux = np.where(lit, np.abs(amplitude), 0)
    centroid = np.einsum("nim,nm->ni", offsets, flux) * reciprocal(flux.sum(axis=1))[:, None]
    centre[~resolved] = centroid[~resolved]
    covariance[~resolved] = np.eye(2) * span[~resolved, None] ** 2 / 12

    return Fit(
        displaced(centres, *centre.T),
        covariance,
        resolved,
        beam_snr,
        misfit,
        dof,
        np.where(weight > 0, shape, np.nan),
        beam_snr * error,
    )


def error_ellipse(covariance: Floats, bias_deg: Floats, floor_deg: float = _FLOOR_DEG) -> Floats:
    """Semi-major axis, semi-minor axis and position angle (north through east), shape (n, 3).

    It is stretched to take in a bias, east and north, that may or may not be present.
    """
    bias = _BIAS_SHARE * bias_deg[:, :, None] * bias_deg[:, None, :]
    variances, axes = np.linalg.eigh(covariance + bias + floor_deg**2 * np.eye(2))
    angle = np.degrees(np.arctan2(axes[:, 0, 1], axes[:, 1, 1])) % 180
    return np.column_stack([_SIGMAS * np.sqrt(variances[:, ::-1]), angle])


def outside_ellipse(centres: Floats, ellipse_deg: Floats, vectors: Floats) -> Bools:
    """Whether each direction lies outside the error ellipse about each centre."""
    east, north = offsets_deg(centres, vectors)
    major, minor, angle = np.moveaxis(ellipse_deg, -1, 0)
    sine, cosine = np.sin(np.radians(angle)), np.cos(np.radians(angle))
    along, across = east * sine + north * cosine, east * cosine - north * sine
    return np.asarray(np.hypot(along / major, across / minor) > 1)
