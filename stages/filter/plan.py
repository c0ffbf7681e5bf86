"""What a new filter is designed for: the steady sky, its sources, and how much each varies."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import cKDTree

from ...schemas.base import Bools, Floats, Ints
from ...schemas.candidate import Position
from ...schemas.catalog import Catalog
from ...schemas.config import MaskSettings
from ..calibration.masks import masked_pixels
from ..calibration.running_sky import RunningSky
from ..response.imager import Imager
from ..search.model import SearchModel
from ..sky.astrometry import angles_deg, unit_vectors, vectors_of
from ..sky.geometry import geometry_of
from . import variability
from .sources import UNLISTED, Sources, fitted_to_map, in_reach

_GROWTH, _MAX_AGE_DAYS = 2.5, 150
"""A filter serves until the window is this many times longer, or it is this old."""
_FILLED = 2.6
"""Or until it holds this many times the days."""
_RESOLVED_MJY = {True: 10.0, False: 40.0}
"""With a catalogue and without: fainter sources are too many, or too confused, to remove singly."""
_MISSED_MJY = 400.0
"""A map's peaks are blends, so without a catalogue sources as bright as this are still haze,
if it shows any so bright."""
_NEW_SKY, _NEW_SKY_DAYS = 0.03, 14
"""Or until this share of the map has been seen for the first time, but for at least this long."""
_POWER_BELOW = np.array([[2, 5, 20, 200, 2000], [100, 500, 3800, 6e4, 7e5]])
"""Fluxes at 600 MHz, and Σ flux² a square degree of the sources below them: NVSS, scaled."""
_SAME_SOURCE_RAD = float(np.radians(0.05))
_BESIDE_RAD = float(np.radians(0.25))
"""Within about a beam of a candidate, a source's light curve holds the candidate's too."""
_EDGE_COLUMNS = 2


class History(NamedTuple):
    """What the last filter has seen of its watched sources."""

    watched: Ints
    """Which of them."""
    sources: Sources
    variance: Floats
    """Of each light curve, beyond the noise, mJy²."""
    error: Floats
    background: Floats
    """How much of that its neighbours would explain if the population were as `median` says."""
    median: float
    seen: float
    """See `share_seen`."""


class Steady(NamedTuple):
    """The sky of the last few days."""

    epoch_mjd: float
    level_mjy: Floats
    """Shape (el, ra); NaN where unseen."""
    sigma_mjy: Floats
    """The daily noise of each row."""
    shares: Floats
    """Of the sub-bands in the plane."""

    @staticmethod
    def of(model: SearchModel, sky: RunningSky) -> "Steady":
        """Without the rims of the bright sources' masks, which cover a pixel now and then."""
        radius = model.config.masks.bright_source_deg
        fixed = MaskSettings(sun_deg=0, moon_deg=0, bright_source_deg=radius)
        masked = masked_pixels(model.geometry, sky.mjd.item(), fixed, model.response.echoes)
        masked = ndimage.maximum_filter(masked.reshape(sky.days.shape), 3)
        level = np.where(masked, np.nan, sky.plane_mjy)
        return Steady(sky.mjd.item(), level, sky.sigma_mjy, sky.shares)


@dataclass(frozen=True)
class Plan:
    """The first four are those of `Steady`."""

    epoch_mjd: float
    level_mjy: Floats
    sigma_mjy: Floats
    shares: Floats
    catalog: str
    """The catalogue's name; empty if there is none."""
    sources: Sources
    median: float
    """The population's modulation."""
    resolved_mjy: float
    span_days: int
    """The longest window that it allows for."""
    n_days: int
    """How many the window held. Days that come out of order fill it without lengthening it."""

    @cached_property
    def is_listed(self) -> bool:
        """Whether a catalogue gives some of the sources."""
        return bool((self.sources.row != UNLISTED).any())

    @cached_property
    def _by_dec(self) -> tuple[Ints, Floats]:
        return (order := np.argsort(self.sources.dec)), self.sources.dec[order]

    def near_dec(self, dec: float, reach: float) -> Ints:
        """The sources within so many radians of an unfolded declination."""
        order, decs = self._by_dec
        return order[slice(*np.searchsorted(decs, [dec - reach, dec + reach]))]

    def usable(self, rows: Ints, wraps: bool) -> Bools:
        """Where the filter looks: not at the sky's last columns, whose slope is poorly known."""
        seen, mode = np.isfinite(self.level_mjy[rows]), "wrap" if wraps else "constant"
        return np.asarray(ndimage.minimum_filter1d(seen, 2 * _EDGE_COLUMNS + 1, mode=mode))

    def haze(self, limit_mjy: Floats | float) -> Floats:
        """Σ rms² of the sources fainter than a limit, in mJy² a steradian."""
        power = np.exp(np.interp(np.log(limit_mjy), *np.log(_POWER_BELOW)))
        return np.asarray(power * np.degrees(1) ** 2 * variability.population(self.median).rms ** 2)

    @property
    def faint_haze(self) -> float:
        """`haze` of the sources that the filter does not remove singly."""
        missed = min(self.sources.flux_mjy.max(initial=self.resolved_mjy), _MISSED_MJY)
        return float(self.haze(self.resolved_mjy if self.is_listed else missed))

    def is_due(self, mjd: Floats, now: Steady, catalog: str | None) -> bool:
        """Whether a window of these days needs a new filter."""
        age, new = (
            now.epoch_mjd - self.epoch_mjd,
            np.isfinite(now.level_mjy) > np.isfinite(self.level_mjy),
        )
        return bool(
            np.ptp(mjd) > self.span_days + 1
            or len(mjd) > _FILLED * self.n_days
            or age > _MAX_AGE_DAYS
            or (age > _NEW_SKY_DAYS and new.mean() > _NEW_SKY)
            or self.catalog != (catalog or "")
        )

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        names = [field.name for field in fields(self) if field.name != "sources"]
        own = {name: np.asarray(getattr(self, name)) for name in names}
        return own | {f"sources.{name}": values for name, values in vars(self.sources).items()}

    @staticmethod
    def from_arrays(arrays: dict[str, NDArray[Any]]) -> "Plan":
        own: dict[str, Any] = {k: a if a.ndim else a.item() for k, a in arrays.items()}
        sources = {k.removeprefix("sources."): own.pop(k) for k in arrays if "." in k}
        return Plan(sources=Sources(**sources), **own)


def _vectors(sources: Sources) -> Floats:
    return unit_vectors(np.degrees(sources.ra), np.degrees(sources.dec)).reshape(-1, 3)


def _listed(imager: Imager, catalog: Catalog | None, mjd: float) -> Sources:
    if catalog is None:
        return in_reach(imager, *np.empty((3, 0)))
    vectors = geometry_of(imager.grid).from_icrs(unit_vectors(catalog.ra, catalog.dec), mjd)
    ra, dec = np.radians(angles_deg(vectors))
    return in_reach(imager, ra, dec, catalog.flux_at(imager.centre_mhz))


def _is_beside(sources: Sources, vectors: Floats) -> Bools:
    distance = cKDTree(vectors).query(_vectors(sources), distance_upper_bound=_BESIDE_RAD)[0]
    return np.asarray(np.isfinite(distance))


def plan_for(
    model: SearchModel,
    steady: Steady,
    mjd: Floats,
    catalog: Catalog | None,
    catalog_name: str | None,
    history: History | None,
    candidates: Sequence[Position],
) -> Plan:
    """For a window of these days.

    Candidates are not taken for steady sources, and nothing is learnt beside them, or a new source
    would teach the filter to ignore it.
    """
    imager = model.response.imager(steady.shares.tolist())
    listed = _listed(imager, catalog, steady.epoch_mjd)
    sources = fitted_to_map(imager, listed, steady.level_mjy)
    icrs = vectors_of(candidates)
    beside = _is_beside(sources, model.geometry.from_icrs(icrs, steady.epoch_mjd))
    kept = np.flatnonzero(~beside | (sources.row != UNLISTED))
    sources, beside = sources[kept], beside[kept]
    median = variability.MEDIAN_MODULATION
    if history is not None:
        flux = history.sources.flux_mjy
        median = variability.median_modulation(history.variance, flux, history.seen) or median
    prior = variability.population(median)
    modulation = np.full(len(sources), prior.rms)
    if history is not None and len(flux):
        variance = history.variance / history.seen
        background = (
            history.background * (median / history.median) ** 2 + 2 * history.error / history.seen
        )
        background = np.maximum(background, np.median(variance - (median * flux) ** 2))
        own = variability.learnt(prior, variance, background, flux).rms
        tree = cKDTree(_vectors(history.sources))
        distance, same = tree.query(_vectors(sources), distance_upper_bound=_SAME_SOURCE_RAD)
        known = np.flatnonzero(np.isfinite(distance) & ~beside)
        known = known[np.abs(np.log(flux[same[known]] / sources.flux_mjy[known])) < np.log(2)]
        modulation[known] = own[same[known]]
    sources = replace(sources, rms_mjy=modulation * sources.flux_mjy)
    span_days = min(int(_GROWTH * (np.ptp(mjd) + 1)), model.config.search.window_days)
    resolved_mjy = _RESOLVED_MJY[len(listed) > 0]
    return Plan(*steady, catalog_name or "", sources, median, resolved_mjy, span_days, len(mjd))


def advice(plan: Plan) -> list[str]:
    """What a catalogue with fluxes would gain, if the filter has none."""
    if plan.is_listed:
        return []
    gain = np.sqrt(plan.faint_haze / plan.haze(_RESOLVED_MJY[True]))
    return [
        "A catalogue with fluxes (--catalog: NVSS, VLASS, LoTSS) would cut the noise of variable "
        f"sources about {gain:.1f} times, predict the sky's drift, and name the variables. The map "
        f"alone shows {len(plan.sources)} sources, down to {plan.resolved_mjy:.0f} mJy."
    ]
