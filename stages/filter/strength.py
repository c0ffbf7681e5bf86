"""Which of the pixels that a source lights in a filtered plane is its own."""

import numpy as np

from ...schemas.base import Floats, Ints
from ..search.evidence import PixelData
from ..search.look import Look
from ..search.statistic import Nuisance, Projection, dot, reciprocal
from .filter import Filter


def strength(filter: Filter, look: Look, data: PixelData, pixels: Ints) -> Floats:
    """The power of light curves over the filter's own variance, if all were as unsure of drift.

    By Cauchy-Schwarz a source then shows most in its own pixel. By ρ its lobes can outrank it: a
    bright source makes its own pixel's drift uncertain, and much of a slow change passes for that.
    """
    flux, weight, lag = data.bins(pixels)[0]
    terms = look.binned_noise.nuisance(pixels, lag)
    assert terms is not None
    size = np.sqrt(dot((terms.basis - terms.basis.mean(axis=1, keepdims=True)) ** 2, weight))
    basis = terms.basis * (np.median(size, axis=1, keepdims=True) * reciprocal(size))[:, None]
    projection = Projection(flux, weight, Nuisance(terms.expected, basis))
    power = projection.chi_square(projection.residual) * filter.slow_variance[pixels]
    return np.asarray(power * reciprocal(filter.scale[pixels]))
