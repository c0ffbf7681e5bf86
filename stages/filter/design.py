"""Solving the point-source filter for one strip.

For a window's pixels d and the footprint p of a unit source at a pixel, the best estimate of that
source's flux is pᵀC⁻¹d / pᵀC⁻¹p. C is the covariance of everything else that changes slowly:

    C = noise / days + Σ v vᵀ,

where the vectors v are each known source's footprint times the flux by which it varies, the errors
of those footprints, a haze of fainter sources, smooth rows, and the steady sky under a wrong gain
or a shift along RA. The filter is linear, so it commutes with sums over time.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg
from scipy.interpolate import make_interp_spline

from ...schemas.base import Floats, Ints
from ...schemas.errors import SlowglowError
from ...schemas.grid import CHIME_LATITUDE_DEG
from ..response.imager import Transits
from .cells import Strip
from .plan import Plan
from .sources import UNLISTED, Sources, el_of
from .variability import population

WATCHED_MJY = 50.0
"""Sources this bright get a deblended light curve of their own."""

_SLOW_DAYS = 30
"""Noise averages down over this many days before an afterglow's shape is lost; variables do not."""
_NUGGET = 0.03
"""The share of the noise that is independent from row to row, whatever the model says."""
_NEGLIGIBLE = 0.5
"""A vector whose peak is under this share of the slow noise is left out."""
_DRIFT_RAD = float(np.radians(20 / 3600))
"""How far a source strays from its place over a year."""
_STEP_RAD = 1.5e-4
_TALLEST = 0.15
"""No source further than this in el matters to a strip."""
_FAINTEST_MJY = 1.0
"""Of an alias that is worth drawing; a source's own sidelobes are followed much further."""
_ALIAS_DEPTH = 0.5
"""Aliases are few, so they are resolved down to this share of the usual flux."""
_CONTRAST, _HAZE_CONTRAST = 10, 300
"""A footprint is drawn to a tenth of what is negligible; the haze's, to this part of its peak."""
_RESHAPED = (0.001, 0.004)
"""Errors of calibration change a steady source's shape as much as if it varied by such a share:
more where the calibrators themselves vary."""
_SPLINE_ORDER = 7
_ROW_DEGREE, _ROW_MJY = 3, 3.0
_COLUMN_MODES, _COLUMN_MJY = 16, 10.0
"""A bright variable anywhere on the meridian changes every row alike, across the primary beam."""
_GAIN_DEGREE, _GAIN_ERROR, _TIMING_RAD = 7, 1e-3, 1e-5
"""What the calibration may leave: polynomials along a window, with these sizes."""
_GAIN_SCALE_DEG = 2.5
"""They follow the calibration's splines in RA, so near the pole a window needs more of them."""
_HIDDEN = 30.0
"""A source that varies by this many times the slow noise is kept out of every pixel around it."""
_FLARE = 4.3
"""Its own pixel allows for this many times a usual source's rms, so that only a flare is a hit."""
_SINGLE_PRECISION = 300.0
"""Vectors up to this many times the noise are summed in single precision."""


def _in_rows(strip: Strip, dec: Floats) -> Floats:
    """Roughly how strongly unit sources show in a strip's rows: directly, and through aliases."""
    imager = strip.imager
    el = np.array(imager.grid.el)[strip.rows]
    offset, beam = np.abs(el_of(dec) - el.mean()), imager.primary_beam(dec)
    beyond = np.maximum(offset - np.ptp(el) / 2, 0) * imager.cycles_per_rad
    direct = (offset < _TALLEST) / (1 + 25 * beyond**2)
    return np.asarray(beam * np.array([direct, imager.alias_share(offset, float(np.ptp(el)))]))


def matters(strip: Strip, sources: Sources) -> Ints:
    """Those that show in a strip's rows at all, ascending."""
    middle = np.mean(np.array(strip.imager.grid.el)[strip.rows])
    bright = sources.flux_mjy > _FAINTEST_MJY / strip.imager.alias_share(np.ones(1), np.inf).clip(
        1e-9
    )
    some = np.flatnonzero(bright | (np.abs(el_of(sources.dec) - middle) < _TALLEST))
    direct, alias = _in_rows(strip, sources.dec[some])
    flux = sources.flux_mjy[some]
    return np.asarray(some[(direct * flux > _FAINTEST_MJY / 50) | (alias * flux > _FAINTEST_MJY)])


def _resolved(strip: Strip, plan: Plan) -> tuple[Sources, float]:
    """The sources that a strip allows for singly; and the rest as a haze, mJy² a steradian."""
    here = float(strip.imager.primary_beam(strip.dec).mean())
    (direct, alias), flux = _in_rows(strip, plan.sources.dec), plan.sources.flux_mjy
    single = (direct > 0) & (flux >= plan.resolved_mjy)
    single |= alias * flux >= _ALIAS_DEPTH * plan.resolved_mjy * here
    # Each strip of sky, as tall in el as this one, adds its fainter sources through their aliases.
    dec = np.radians(CHIME_LATITUDE_DEG + np.arange(-89.95, 90, 0.1))
    share = _in_rows(strip, dec)[1] / here + 1e-12
    limit = _ALIAS_DEPTH * plan.resolved_mjy / share if plan.catalog else np.inf
    tall = np.ptp(np.arcsin(np.array(strip.imager.grid.el)[strip.rows]))
    aliased = np.sum(plan.haze(limit) * share**2) * np.radians(0.1) / tall
    return plan.sources[np.flatnonzero(single)], plan.faint_haze + float(aliased)


def _nearby(strip: Strip, cell: int, sources: Sources, least_mjy: float) -> tuple[Ints, Floats]:
    """The sources whose variation shows in a window, and by how much at most."""
    imager, columns, grid = strip.imager, strip.columns(cell), strip.imager.grid
    middle, half = np.radians(grid.ra_step_deg) * np.array([columns.mean(), len(columns) / 2])
    turn = (sources.ra - np.radians(grid.ra_start_deg) - middle + np.pi) % (2 * np.pi) - np.pi
    across = np.sin(np.clip(np.abs(turn) - half, 0, np.pi / 2)) * np.abs(np.cos(sources.dec))
    main = np.exp(-2 * across * imager.cycles_per_rad)
    shown = sources.rms_mjy * np.maximum(main, 0.2 * np.exp(-2 * (across / imager.reach_rad) ** 2))
    some = np.flatnonzero(shown > least_mjy)
    shown[some] *= _in_rows(strip, sources.dec[some]).max(axis=0)
    chosen = np.flatnonzero(shown > least_mjy)
    chosen = chosen[np.argsort(-shown[chosen], kind="stable")]
    # Near the pole both transits are in reach, and either is the whole source.
    identity = np.where(sources.row[chosen] == UNLISTED, -1 - chosen, sources.row[chosen])
    chosen = chosen[np.unique(identity, return_index=True)[1]]
    return chosen, shown[chosen]


def moved(places: Transits, east: float, north: float) -> Transits:
    """By these radians along the row and up the map."""
    return Transits(
        places.ra + east / np.maximum(np.abs(np.cos(places.dec)), 1e-3), places.dec + north
    )


def _source_vectors(
    strip: Strip, cell: int, known: Floats, sources: Sources, reshaped: float, least_mjy: float
) -> Iterator[Floats]:
    unsure = np.maximum(sources.rms_mjy, reshaped * sources.flux_mjy)
    chosen, shown = _nearby(strip, cell, replace(sources, rms_mjy=unsure), least_mjy)
    near, contrast = sources[chosen], _CONTRAST * unsure[chosen] / least_mjy
    rms = unsure[chosen].astype(np.float32)[:, None]
    plain = strip.footprints(near.transits, cell, known, 0, contrast)
    yield near.rms_mjy.astype(np.float32)[:, None] * plain
    # An error of a given size changes a footprint by about a quarter as much.
    for shape, doubt in enumerate(strip.imager.doubts.tolist(), start=1):
        some = np.flatnonzero(shown * doubt / 4 > least_mjy)
        yield (
            doubt
            * rms[some]
            * strip.footprints(near.transits.take(some), cell, known, shape, contrast[some] * doubt)
        )
    stray = np.hypot(near.doubt_rad, _DRIFT_RAD)
    some = np.flatnonzero(shown * stray * strip.imager.cycles_per_rad > least_mjy)
    for step in ((_STEP_RAD, 0.0), (0.0, _STEP_RAD)):
        there = strip.footprints(
            moved(near.transits.take(some), *step), cell, known, 0, contrast[some]
        )
        yield (stray[some, None] / _STEP_RAD).astype(np.float32) * rms[some] * (there - plain[some])


def _telescope_vectors(strip: Strip, level: Floats, seen: Floats, known: Floats) -> Floats:
    """Smooth rows and columns, and the steady sky times smooth gains and shifts."""
    n_rows, n_columns = level.shape
    degree = int(n_columns * strip.imager.grid.ra_step_deg / _GAIN_SCALE_DEG)
    degree = max(min(degree, strip.cosines.shape[1] // 2), _GAIN_DEGREE)
    along = legendre.legvander(np.linspace(-1, 1, n_columns), degree).T[:, None]
    rows = np.eye(n_rows)[:, None, :, None] * along[: _ROW_DEGREE + 1]
    slope, bend = _derivatives(level, seen, strip.column_rad)
    up = np.linspace(-1, 1, n_rows)[:, None]
    drift = np.array([slope, slope * along[1], slope * up, bend * _DRIFT_RAD]) * 3 * _DRIFT_RAD
    images = [_ROW_MJY * rows.reshape(-1, *level.shape), _GAIN_ERROR * level * along]
    images.append(_COLUMN_MJY * strip.cosines.T[:_COLUMN_MODES, None] * np.ones((n_rows, 1)))
    return strip.modes(np.concatenate([*images, _TIMING_RAD * slope * along, drift]) * known)


def _derivatives(level: Floats, known: Floats, column_rad: float) -> tuple[Floats, Floats]:
    """Along RA, per radian. Splines of high order, since the finest fringe is four samples long."""
    slope, bend = np.zeros((2, *level.shape))
    patterns, pattern = np.unique(known > 0, axis=0, return_inverse=True)
    for i, one in enumerate(patterns):
        for a, b in np.flatnonzero(np.diff(one, prepend=False, append=False)).reshape(-1, 2):
            if b - a > _SPLINE_ORDER:
                x, run = np.arange(b - a) * column_rad, (pattern == i, slice(a, b))
                spline = make_interp_spline(x, level[run], k=_SPLINE_ORDER, axis=1)
                slope[run], bend[run] = spline(x, 1), spline(x, 2)
    return slope, bend


def _haze(strip: Strip) -> Floats:
    """The covariance of one unit of rms² a steradian, from a lattice that samples the beam."""
    imager, grid = strip.imager, strip.imager.grid
    step, el = 0.4 / imager.cycles_per_rad, np.array(grid.el)[strip.rows]
    heights = np.arange(max(el[0] - 3 * step, -0.999), min(el[-1] + 3 * step, 0.999), step)
    dec = strip.dec[0] + np.arcsin(heights) - np.arcsin(el_of(strip.dec[:1]))
    columns, stride = strip.columns(0), step / strip.column_rad
    spare = min(imager.reach_rad / 2 / strip.column_rad, len(columns) / 4)
    along = np.arange(columns[0] - spare, columns[-1] + spare, stride)
    ra = np.radians(grid.ra_start_deg + grid.ra_step_deg * along)
    area = np.abs(np.cos(dec)) * np.radians(grid.ra_step_deg) * stride * step
    area = (area / np.sqrt(1 - heights**2)).repeat(len(ra))
    places = Transits(np.tile(ra, len(dec)), dec.repeat(len(ra)))
    vectors = strip.footprints(places, 0, np.ones(1), 0, _HAZE_CONTRAST)
    vectors *= np.sqrt(area)[:, None]
    return np.asarray(vectors.T @ vectors, float)


def _where_known(strip: Strip, covariance: Floats, known: Floats) -> Floats:
    """A covariance of modes, for a window that lacks some of its sky."""
    if known.all():
        return covariance
    keep = (strip.cosines.T * known[:, None]) @ strip.cosines
    for _ in range(2):
        covariance = (keep @ covariance.reshape(*keep.shape[:2], -1)).reshape(covariance.shape).T
    return covariance


def _gram(vectors: Floats, noise: float) -> Floats:
    large = np.linalg.norm(vectors, axis=1) > _SINGLE_PRECISION * noise
    small, exact = vectors[~large], vectors[large].astype(float)
    return np.asarray(small.T @ small + exact.T @ exact)


def solved(covariance: Floats, targets: Floats, noise: float) -> Floats:
    """pᵀC⁻¹ for each row p of ``targets``.

    Among the brightest sources, rounding can exceed the noise. The noise is then raised to suit.
    """
    for ridge in (0, *np.logspace(-1, 8, 10) * noise**2):
        trial = covariance.copy()
        trial[np.diag_indices(len(trial))] += ridge
        with suppress(linalg.LinAlgError):
            factor = linalg.cho_factor(trial.T, overwrite_a=True, check_finite=False)
            return np.asarray(linalg.cho_solve(factor, targets.T, check_finite=False).T)
    raise SlowglowError("the filter cannot be solved: the steady sky holds impossible fluxes")


@dataclass(frozen=True)
class Design:
    """A strip's filter as arrays. Its *outputs* are its core's pixels, then the watched sources."""

    core: Ints
    """The first row, and one past the last."""
    matrix: Floats
    """pᵀC⁻¹, shape (rows, modes): cell by cell, the anchors and then the watched sources."""
    watched: Ints
    """Into the sources; those of each cell are together."""
    ends: Ints
    """Where each cell's ``watched`` end."""
    held: Ints
    """Into ``watched``: those whose pixel gives the source's own output, so that a flare shows."""
    scale: Floats
    """1 / pᵀC⁻¹p of each output; 0 where there is no sky."""
    white: Floats
    """The variance of each output for unit variance in a pixel."""
    excess: Floats
    """Its further daily variance, as measured, mJy²."""
    red: Floats
    """Its variance from the sources that vary, mJy². A watched source's own is left out."""
    drift: Floats
    """How each changes as the sky moves; see `drift_terms`."""


def design(strip: Strip, plan: Plan) -> Design:
    """Costs about a tenth of a second a cell."""
    grid, sources, n_rows = strip.imager.grid, plan.sources, len(strip.core)
    slow = float(np.median(plan.sigma_mjy[strip.core])) / np.sqrt(_SLOW_DAYS)
    between = (1 - _NUGGET) * strip.imager.noise_correlation(strip.rows)
    between += _NUGGET * np.eye(len(between))
    noise = np.kron(slow**2 * between, np.eye(strip.cosines.shape[1]))
    seen, level = (f(plan.level_mjy[strip.rows]) for f in (np.isfinite, np.nan_to_num))
    usable = plan.usable(strip.rows, grid.wraps)
    resolved, faint = _resolved(strip, plan)
    reshaped = float(np.clip(plan.median / 3, *_RESHAPED))
    row, column = np.divmod(sources.pixels(grid), grid.n_ra)
    wanted = (row >= strip.core.start) & (row < strip.core.stop) & (sources.flux_mjy >= WATCHED_MJY)
    haze, spread = faint * _haze(strip), strip.interpolation.astype(float)
    matrices, watched, pixels, extras = [], [], [], []
    for cell in range(strip.n_cells):
        known = strip.cut(usable, cell).astype(np.float32)
        vectors = [
            *_source_vectors(strip, cell, known, resolved, reshaped, _NEGLIGIBLE * slow),
            _telescope_vectors(strip, strip.cut(level, cell), strip.cut(seen, cell), known),
        ]
        covariance = noise + _where_known(strip, haze, known) + _gram(np.concatenate(vectors), slow)
        own = np.flatnonzero(wanted & (column // strip.width == cell))
        places = [strip.anchors(cell), sources.transits.take(own)]
        targets = np.concatenate([strip.footprints(p, cell, known) for p in places]).astype(float)
        matrix = solved(covariance, targets, slow)
        noisy = (between @ matrix.reshape(len(matrix), len(between), -1)).reshape(matrix.shape)

        n = len(targets) - len(own)
        grams = [
            matrix[:n].reshape(n_rows, n // n_rows, -1)
            @ other[:n].reshape(n_rows, n // n_rows, -1).mT
            for other in (targets, noisy)
        ]
        pixels.append([((spread @ gram) * spread).sum(axis=-1) for gram in grams])
        extras.append([(matrix[n:] * other[n:]).sum(axis=1) for other in (targets, noisy)])
        matrices.append(matrix.astype(np.float32))
        watched.append(own)

    ids = np.concatenate(watched)
    images = np.concatenate(pixels, axis=-1)[..., : grid.n_ra].reshape(2, -1)
    information, through = np.hstack([images, *extras])
    there = usable[np.array(strip.core) - strip.rows[0]].ravel()
    pixel = (row[ids] - strip.core.start) * grid.n_ra + column[ids]
    there = np.append(there, there[pixel])
    scale = np.divide(
        1, information, out=np.zeros_like(information), where=there & (information > 0)
    )
    white = through * scale**2
    red = scale - slow**2 * white - np.append(np.zeros(images.shape[1]), sources.rms_mjy[ids] ** 2)
    red, rms = np.maximum(red, 0), sources.rms_mjy[ids]
    by_rms = np.argsort(-rms, kind="stable")
    held = by_rms[np.unique(pixel[by_rms], return_index=True)[1]]
    held = held[rms[held] > _HIDDEN * slow]
    for values in (scale, white, red):
        values[pixel[held]] = values[images.shape[1] + held]
    usual = population(plan.median).rms * sources.flux_mjy[ids]
    red[pixel[held]] += (rms**2 + (_FLARE * np.minimum(rms, usual)) ** 2)[held]
    return Design(
        np.array([strip.core.start, strip.core.stop]),
        np.concatenate(matrices),
        ids,
        np.cumsum([len(own) for own in watched]),
        held,
        scale.astype(np.float32),
        white.astype(np.float32),
        np.zeros(len(scale), np.float32),
        red.astype(np.float32),
        drift=np.zeros((0, len(scale)), np.float32),
    )
