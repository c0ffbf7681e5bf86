"""The veto on changes that have the very shape of the sky's drift."""

import numpy as np

from ....schemas.base import Bools
from ..evidence import Evidence
from ..statistic import Nuisance, Projection, dot

_WIDER = 4.0
"""The priors are right for most pixels, but beside a source that is placed badly they are not."""
_LIKENESS, _CLEAR_SNR = 0.06, 3.5
"""An afterglow leaves more than this share of its ρ beside the drift; or so much is enough."""
_SHAPE_ERROR = 0.02
"""The drift's own shape in time is right to about this share."""


def is_shaped_like_drift(evidence: Evidence) -> Bools:
    """Whether next to nothing of a filtered change is left once drift may be much larger."""
    look, peaks = evidence.look, evidence.peaks
    if not look.model.filters or (terms := look.noise.nuisance(peaks.pixel)) is None:
        return np.zeros(len(evidence), bool)
    flux, weight = evidence.data.curves(peaks.pixel)
    wide = Projection(flux, weight.astype(float), Nuisance(terms.expected, _WIDER * terms.basis))
    amplitude, power = wide.fit(look.templates[peaks.template].T)
    snr, change = amplitude * np.sqrt(power), wide.centred(flux - terms.expected)
    whole = dot(change**2, wide.weight) - wide.chi_square(wide.residual) + snr**2
    whole = np.sqrt(np.maximum(whole, 0))
    return np.asarray(
        snr < np.hypot(np.minimum(_LIKENESS * whole, _CLEAR_SNR), _SHAPE_ERROR * whole)
    )
