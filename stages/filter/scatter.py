"""The daily noise that a filter's outputs really have, beyond what the weights claim.

Flags and gains change the lobes and aliases of bright sources anew each day, in ways that no model
here predicts. Each day is set against the line through its two neighbours in time, which follows
drift, variables and afterglows alike.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...schemas.base import Floats
from ..search.statistic import reciprocal
from .apply import StripFilter

SAMPLE_DAYS = 40
_MAX_SPAN_DAYS = 15
"""Neighbours further apart than this say more about the sky than about the noise."""
_CLEAR_SIGMAS = 2.0
"""By so many of its errors the measured variance must exceed the claimed."""
_LONG_TAILS = 1.5
"""Such errors come on few days, which a sample this short often misses."""


class Sample(NamedTuple):
    """Some recent days in order of time. Maps have shape (days, a strip's rows, n_ra)."""

    mjd: Floats
    flux_mjy: Floats
    weight: Floats


def excess_variance(own: StripFilter, sample: Sample) -> Floats:
    """Of each output, mJy²."""
    (flux, weight), gaps = own.days(sample.flux_mjy, sample.weight), np.diff(sample.mjd)[:, None]
    span, variance = gaps[:-1] + gaps[1:], reciprocal(weight)
    before, after = gaps[1:] / span, gaps[:-1] / span
    misfit = flux[1:-1] - before * flux[:-2] - after * flux[2:]
    claimed = variance[1:-1] + before**2 * variance[:-2] + after**2 * variance[2:]
    used = (weight[1:-1] > 0) & (weight[:-2] > 0) & (weight[2:] > 0) & (span < _MAX_SPAN_DAYS)
    count = np.maximum(used.sum(axis=0), 1)
    ratio = (used * misfit**2 * reciprocal(claimed)).sum(axis=0) / count
    # Neighbouring misfits share days, which halves their number.
    excess = np.where(ratio > 1 + _CLEAR_SIGMAS * np.sqrt(4 / count), ratio - 1, 0)
    # An error that swings through zero from one pixel to the next may not do so tomorrow.
    grid, n = own.strip.imager.grid, own.n_pixels
    fringe = min(1 / (own.strip.imager.cycles_per_rad * own.strip.column_rad), grid.n_ra / 2)
    image = excess[:n].reshape(-1, grid.n_ra)
    image[:] = np.maximum(image, ndimage.uniform_filter1d(image, 2 * int(fringe) + 1))
    usual = reciprocal(weight.sum(axis=0)) * np.count_nonzero(weight, axis=0)
    return np.asarray(_LONG_TAILS * excess * usual, np.float32)
