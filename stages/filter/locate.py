"""What made a peak of the filtered plane: a new source and where, or a known one that varies.

A template's amplitudes y in the pixels about a peak are A·R(q) for a source of amplitude A at q,
where R is the filter's exact response. Their covariance follows from R too. The two explanations
are weighed by their marginal likelihoods: a new source anywhere near, against each known source
changing by more than the filter allowed for.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.interpolate import make_interp_spline

from ...schemas.base import Floats, Ints
from ..response.imager import Transits
from ..sky.astrometry import angles_deg
from ..sky.geometry import Ring
from . import variability
from .filter import Filter

NONE = -1
SHARES = (0.4, 1.5)
"""A pixel that shows less or more of a source than this is no good measure of it."""
_ROWS, _COLUMNS = np.mgrid[-2:3, -3:4].reshape(2, -1)
_CENTRE = len(_ROWS) // 2
_TRIALS = np.linspace(-1, 1, 7), np.linspace(-1, 1, 9)
"""East, in half fringes, and north, in rows: where R is tabulated for interpolation."""
_STEPS = np.linspace(-1, 1, 21)
_STRAYED = 0.8
_MAX_ROW_RAD = 0.09
"""Rows are ever taller towards the horizon; a source is sought no further than this."""
_NUGGET = 0.02
"""The share of each amplitude's variance that is taken as independent of the others."""
_SHAPE_ERROR = 0.01
"""Of a source's peak and of each pixel's own R: interpolation, and the drift."""
_WIDEST_SWING = 3.5
"""A variable's range over its rms. Drift can hide most of a template, but it cannot widen this."""
_RIVAL_FRINGES, _RIVAL_ROWS = 4.0, 2.2
_NEW_PER_STERADIAN = 0.003 * (180 / np.pi) ** 2
"""Prior odds: new sources in a factor e of amplitude. A tenth as many changes the odds by 2.3."""


class Neighbourhood(NamedTuple):
    """What the filter does about one pixel, whatever the day."""

    pixels: Ints
    """Shape (m,), with -1 for none. The peak is in the middle."""
    centre: Transits
    extent: Floats
    """The RA and the declination in radians that a trial offset of 1 stands for."""
    table: Floats
    """R at the trial offsets, shape (m, east, north)."""
    unsure: Floats
    """The variance of R in each pixel, from what is unknown of the source and the telescope."""
    correlation: Floats
    rivals: Ints
    """Into the plan's sources."""
    rival_response: Floats
    """Shape (m, rivals)."""


def place_of(ring: Ring, pixels: Ints) -> Transits:
    row, column = np.divmod(pixels, ring.n_columns)
    return Transits(np.radians(ring.ra_deg[column]), np.radians(ring.dec_deg[row]))


def shares_at(filter: Filter, pixels: Ints, icrs: Floats) -> dict[int, float]:
    """How much of a source at each ICRS direction the pixel that holds it shows."""
    ring, shares = Ring(filter.imager.grid), {}
    ra, dec = np.radians(angles_deg(ring.from_icrs(icrs, filter.plan.epoch_mjd)))
    lower = ring.is_lower_transit(pixels)
    places = Transits(ra + np.pi * lower, np.where(lower, np.pi - dec, dec))
    for i, pixel in enumerate(pixels.tolist()):
        share = filter.response(np.array([pixel]), places.take(slice(i, i + 1)))
        shares[pixel] = share.clip(*SHARES).item()
    return shares


@lru_cache(maxsize=8192)
def neighbourhood(filter: Filter, ring: Ring, pixel: int) -> Neighbourhood:
    here, step = np.array([pixel]), np.radians(ring.grid.ra_step_deg)
    centre, half_fringe = place_of(ring, here), 0.5 / filter.imager.cycles_per_rad
    across = min(half_fringe / max(abs(np.cos(centre.dec.item())), 1e-9), np.pi / 8)
    pixels = ring.shifted(here, _ROWS, _COLUMNS * max(1, round(0.9 * across / step)))
    pixels[filter.scale[pixels] == 0] = -1
    height = min(np.radians(ring.pixel_size_deg(here)[1]).item(), _MAX_ROW_RAD)
    extent = np.array([max(across, step), height])
    east, north = (x.ravel() for x in np.meshgrid(*_TRIALS, indexing="ij"))
    trials = Transits(centre.ra + extent[0] * east, centre.dec + extent[1] * north)

    sources = filter.plan.sources
    rivals = filter.plan.near_dec(centre.dec.item(), _RIVAL_ROWS * height)
    turn = (sources.ra[rivals] - centre.ra + np.pi) % (2 * np.pi) - np.pi
    rivals = np.sort(rivals[np.abs(turn) < _RIVAL_FRINGES * extent[0]])
    groups = [
        centre,
        trials,
        filter.aimed(pixels, place_of(ring, pixels)),
        sources.transits.take(rivals),
    ]
    places = Transits(*np.concatenate(groups, axis=1))
    response = filter.response(pixels, places, doubts=True).astype(float)
    ends = np.cumsum([len(group.ra) for group in groups])
    _, table, own, rival, errors = np.split(response, ends, axis=1)
    unsure = np.square(errors).sum(axis=1) + _SHAPE_ERROR**2 * (1 + np.square(table).max(axis=1))

    # cov(yᵢ, yⱼ) = Rᵢ(qⱼ) / pⱼᵀC⁻¹pⱼ, exactly within a cell and nearly so across its edge.
    sigma = np.where(pixels < 0, 0, np.sqrt(filter.scale[pixels]))
    correlation = own * sigma / np.where(sigma > 0, sigma, 1)[:, None]
    values, axes = np.linalg.eigh((correlation + correlation.T) / 2)
    correlation = axes * (np.maximum(values, 0) + _NUGGET) @ axes.T
    table = table.reshape(len(pixels), *map(len, _TRIALS))
    return Neighbourhood(pixels, centre, extent, table, unsure, correlation, rivals, rival)


class Located(NamedTuple):
    """Of one peak."""

    ra: float
    dec: float
    """As in `Transits`."""
    covariance: Floats
    """East and north, in square radians."""
    strays: bool
    """Whether it lies so far from the middle that another pixel would be a better one."""
    amplitude: float
    share: float
    """Of its flux that the peak's pixel shows."""
    snr: float
    peak_snr: float
    misfit: float
    dof: int
    rival: int
    """The known source that explains it best, or `NONE` if there is none near."""
    ln_odds: float
    """Of a new source against all of them."""


_SPLINES = [make_interp_spline(trials, np.eye(len(trials))) for trials in _TRIALS]


def _new_source(table: Floats, y: Floats) -> tuple[Floats, Floats, float]:
    """Mean and covariance of the trial offset, and ln ∫ likelihood, from whitened R and y."""
    centre, span = np.zeros(2), np.ones(2)
    for _ in range(6):
        axes = np.clip(centre[:, None] + span[:, None] * _STEPS, -1, 1)
        shapes = _SPLINES[0](axes[0]) @ table @ _SPLINES[1](axes[1]).T
        overlap = np.maximum(np.tensordot(y, shapes, 1), 0)
        ln_like = overlap**2 / (2 * np.einsum("mij,mij->ij", shapes, shapes) + 1e-300)
        like = np.exp(ln_like - ln_like.max()).ravel()
        points = np.array([axes[0].repeat(len(_STEPS)), np.tile(axes[1], len(_STEPS))])
        centre = points @ like / like.sum()
        cell = (span * (_STEPS[1] - _STEPS[0])) ** 2
        covariance = (points - centre[:, None]) * like @ points.T / like.sum() + np.diag(cell / 12)
        wanted = np.maximum(5 * np.sqrt(np.diag(covariance)), span / 4)
        if (wanted > 0.55 * span).all():
            break
        span = np.minimum(wanted, span)
    return centre, covariance, float(ln_like.max() + np.log(like.sum() * np.sqrt(cell.prod())))


def _ln_odds_of_rivals(
    filter: Filter, near: Neighbourhood, shapes: Floats, y: Floats, wander: float
) -> Floats:
    """Each one's likelihood ratio, over the population's modulations; ``shapes`` are whitened.

    ``wander`` is the variance of the template's amplitude for a source that varies by 1 mJy rms.
    """
    sources, prior = filter.plan.sources[near.rivals], variability.population(filter.plan.median)
    power = np.einsum("mr,mr->r", shapes, shapes) + 1e-300
    allowed = np.where(sources.flux_mjy < filter.plan.resolved_mjy, 0, sources.rms_mjy)
    # A source that has shown itself livelier than most is no longer judged as one of them.
    livelier = np.maximum(sources.rms_mjy / (prior.rms * sources.flux_mjy), 1)
    rms = np.minimum(prior.modulation * livelier[:, None], prior.modulation.max())
    more = np.maximum((rms * sources.flux_mjy[:, None]) ** 2 - allowed[:, None] ** 2, 0)
    ratio = more * wander * power[:, None]
    ln_like = ((y @ shapes) ** 2 / power)[:, None] / 2 * ratio / (1 + ratio) - np.log1p(ratio) / 2
    return np.asarray(np.logaddexp.reduce(ln_like + np.log(prior.probability), axis=1))


def locate(
    filter: Filter,
    near: Neighbourhood,
    amplitude: Floats,
    weight: Floats,
    doubt: Floats,
    span: float,
) -> Located:
    """From a template's amplitudes in ``near.pixels``, with inverse variances (0 for none).

    ``doubt`` is a further, independent variance of each, and ``span`` the template's range.
    """
    used = np.flatnonzero((weight > 0) & (near.pixels >= 0))
    sigma, peak = weight[used] ** -0.5, amplitude[_CENTRE]
    covariance = near.correlation[np.ix_(used, used)] * sigma * sigma[:, None]
    doubt = doubt + near.unsure * peak**2
    covariance += np.diag(doubt[used])
    whiten = linalg.solve_triangular(np.linalg.cholesky(covariance), np.eye(len(used)), lower=True)
    y, table = whiten @ amplitude[used], np.tensordot(whiten, near.table[used], 1)
    offset, spread, ln_new = _new_source(table, y)
    east, north = (spline(x) for spline, x in zip(_SPLINES, offset, strict=True))
    shape, share = east @ table @ north, float(east @ near.table[_CENTRE] @ north)
    ra, dec = np.ravel(near.centre) + near.extent * offset
    on_sky = near.extent * [abs(np.cos(dec)), 1]
    error = 1 / np.sqrt(shape @ shape + 1e-300)
    snr, dof = float(shape @ y * error), max(len(used) - 3, 1)
    misfit = max(float(y @ y) - snr**2, 0)

    wander = filter.coherent_days / (filter.slow_variance[near.pixels[_CENTRE]] * weight[_CENTRE])
    wander = min(wander / min(filter.weighed_share, 1), (_WIDEST_SWING / span) ** 2)
    shapes = whiten @ near.rival_response[used]
    ln_rivals = _ln_odds_of_rivals(filter, near, shapes, y, wander)
    ln_new += np.log(_NEW_PER_STERADIAN * on_sky.prod() * np.sqrt(2 * np.pi) / max(snr, 1))
    return Located(
        ra=ra,
        dec=dec,
        covariance=spread * on_sky * on_sky[:, None] * max(misfit / dof, 1),
        strays=bool(np.abs(offset).max() > _STRAYED),
        amplitude=snr * error,
        share=share,
        snr=snr,
        peak_snr=peak / np.sqrt(1 / weight[_CENTRE] + doubt[_CENTRE]),
        misfit=misfit,
        dof=dof,
        rival=int(near.rivals[ln_rivals.argmax()]) if ln_rivals.size else NONE,
        ln_odds=float(ln_new - np.logaddexp.reduce(ln_rivals)) if ln_rivals.size else np.inf,
    )
