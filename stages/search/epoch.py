"""From a position fitted in a ring map, through which the sky drifts, to one in ICRS."""

import numpy as np

from ...schemas.base import Floats
from ..sky.astrometry import cirs_to_icrs, east_north, normalised
from .localise import Fit, error_ellipse
from .statistic import reciprocal

_MAX_PULL = 0.3
"""In FWHM. The correction is linear in the drift, which holds no further than this."""

_OWN_FLUX = 0.6
"""The share of the steady map's variance that the source's own beam must explain."""

_PULL_ERROR = 0.4
"""The share of a correction that is doubted, since the steady flux is itself a fit."""


def _shift(vectors: Floats, earth: Floats, shapes: Floats, flux: Floats) -> Floats:
    """The ICRS displacement, (n, 3), with which drift leaves a fitted source in a ring map.

    The filter weighs each day by the template less its mean, ``shapes``, and finds there a source
    of that day's ``flux`` (in the template's units), both (n, days). ``earth`` is each day's
    `orientation`; displacements count from its mean.
    """
    share = shapes * flux * reciprocal((shapes**2).sum(axis=1))[:, None]
    mean = earth.mean(axis=0)
    change = np.tensordot(share, earth - mean, axes=1)
    return np.asarray(np.einsum("nji,nj->ni", change[:, :3], vectors) - change[:, 3])


def _steady_flux(fit: Fit, level_mjy: Floats) -> tuple[Floats, Floats]:
    """The mean flux of a source at each fitted position, and the share of the map it explains."""
    seen = np.isfinite(fit.response)
    count = np.maximum(seen.sum(axis=1, keepdims=True), 1)
    beam, level = (np.where(seen, values, 0) for values in (fit.response, level_mjy))
    beam, level = (seen * (x - x.sum(axis=1, keepdims=True) / count) for x in (beam, level))
    overlap = (beam * level).sum(axis=1)
    flux = overlap * reciprocal((beam**2).sum(axis=1))
    return flux, flux * overlap * reciprocal((level**2).sum(axis=1))


def undo_drift(
    fit: Fit, earth: Floats, templates: Floats, level_mjy: Floats | None, ew_fwhm_deg: float
) -> tuple[Floats, Floats]:
    """ICRS directions and error ellipses, given each source's template, shape (n, days).

    The drift of a source's mean flux also looks like a change, and pulls the fitted position.
    Nuisance terms take it out; without them, give the mean flux around each source.
    """
    shapes = templates - templates.mean(axis=1, keepdims=True)
    icrs: Floats = cirs_to_icrs(fit.vectors, earth.mean(axis=0)) + _shift(
        fit.vectors, earth, shapes, shapes
    )
    doubt = np.zeros_like(icrs)
    if level_mjy is not None:
        mean_flux, explained = _steady_flux(fit, level_mjy)
        least = -shapes.min(axis=1)  # the flux is never negative
        further = np.clip(mean_flux * reciprocal(fit.amplitude) - least, 0, 1e9) * fit.resolved
        icrs += _shift(fit.vectors, earth, shapes, least[:, None])
        pull = _shift(fit.vectors, earth, shapes, further[:, None])
        excess = np.degrees(np.linalg.norm(pull, axis=1)) / (_MAX_PULL * ew_fwhm_deg)
        # Flux that is not shaped like the beam, or would pull too far, may be a neighbour's.
        own = (fit.resolved & (explained > _OWN_FLUX) & (excess < 1))[:, None]
        icrs += own * pull
        doubt = np.where(own, _PULL_ERROR, 1 / np.maximum(excess, 1)[:, None]) * pull
    icrs = normalised(icrs)
    bias = np.stack([(doubt * axis).sum(axis=1) for axis in east_north(icrs)], axis=1)
    return icrs, error_ellipse(fit.covariance, np.degrees(bias))
