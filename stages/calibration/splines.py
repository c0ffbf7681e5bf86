"""Splines in RA, as fine as the data call for."""

from functools import lru_cache

import numpy as np
from scipy import linalg, sparse
from scipy.interpolate import BSpline

from ...schemas.base import Floats
from ..search.statistic import reciprocal
from ..sky.geometry import Geometry

_GAIN_PRIOR = 0.03
"""How far a gain wanders around the whole circle where there are no data."""

_AS_GOOD = 1.01
"""The coarsest knots are taken whose score is within this factor of the best."""

_OFFSET_UNIT_MJY = 1e5
"""An offset is fitted like a gain on this flux, so large that the gain's prior is no limit."""


@lru_cache(maxsize=32)
def splines(n_columns: int, spacing: int) -> sparse.csr_array:
    """Cubic B-splines, shape (knots, columns); at spacing 1, a free gain in every column."""
    if spacing == 1:
        return sparse.eye_array(n_columns, format="csr")
    knots = np.arange(-3, -(-n_columns // spacing) + 4) * spacing
    return BSpline.design_matrix(np.arange(n_columns) + 0.5, knots, 3).T.tocsr()


@lru_cache(maxsize=32)
def _products(n_columns: int, spacing: int) -> tuple[sparse.csr_array, int]:
    """What turns each column's information into the bands of the normal equations; the knots."""
    basis = splines(n_columns, spacing)
    n = basis.shape[0]
    bands = [basis.multiply(sparse.eye_array(n, k=k) @ basis) for k in range(min(4, n))]
    return sparse.vstack(bands, format="csr"), n


@lru_cache(maxsize=32)
def _by_column(n_columns: int, spacing: int) -> sparse.csr_array:
    return splines(n_columns, spacing).T.tocsr()


def solve_knots(information: Floats, right: Floats, spacing: int) -> Floats:
    """Solve the splines' normal equations, with a weak random-walk prior to bridge gaps."""
    products, n = _products(len(information), spacing)
    bands = (products @ information).reshape(-1, n)
    stiffness = n / _GAIN_PRIOR**2
    bands[0] += 1 / (n * _GAIN_PRIOR**2)
    bands[0, 1:] += stiffness
    bands[0, :-1] += stiffness
    bands[1:2, :-1] -= stiffness
    return np.asarray(linalg.solveh_banded(bands, right, lower=True, check_finite=False))


def _fit(information: Floats, moment: Floats, spacing: int) -> Floats:
    knots = solve_knots(information, splines(len(moment), spacing) @ moment, spacing)
    return np.asarray(_by_column(len(moment), spacing) @ knots)


def choose_spacing(information: Floats, moment: Floats) -> int:
    """The knot spacing at which half of the rows best predict the gains of the other half."""
    n_rows, n_columns = information.shape
    half = np.arange(n_rows) // max(1, min(8, n_rows // 4)) % 2
    halves = np.array([half, 1 - half], float)
    information, moment = halves @ information, halves @ moment
    measured = moment * reciprocal(information)
    spacings = [1 << k for k in range((n_columns - 1).bit_length(), -1, -1) if k != 1] or [1]
    scores = []
    for spacing in spacings:
        fits = [_fit(information[k], moment[k], spacing) for k in (1, 0)]
        scores.append(np.log1p(information * (measured - fits) ** 2).sum())
    return next(
        s for s, score in zip(spacings, scores, strict=True) if score <= _AS_GOOD * min(scores)
    )


def along_ra(
    geometry: Geometry, residual: Floats, response: Floats, weight: Floats
) -> tuple[Floats, int, float]:
    """The spline that fits ``residual`` as a multiple of ``response``; its knots, and its Δχ²."""
    weighted = weight * response
    information, moment = geometry.table(weighted * response), geometry.table(weighted * residual)
    spacing = choose_spacing(information, moment)
    total = information.sum(axis=0)
    fitted = _fit(total, moment.sum(axis=0), spacing)
    return fitted, splines(geometry.n_columns, spacing).shape[0], float(total @ fitted**2)


def offset_along_ra(geometry: Geometry, residual: Floats, weight: Floats) -> Floats:
    """The spline that fits ``residual`` itself."""
    unit = np.full(len(residual), _OFFSET_UNIT_MJY)
    return along_ra(geometry, residual, unit, weight)[0] * _OFFSET_UNIT_MJY
