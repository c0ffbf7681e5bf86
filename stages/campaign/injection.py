"""Afterglows put into a survey's own maps, through that survey's response."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...schemas.band import Band
from ...schemas.base import Floats, Ints
from ...schemas.config import Config
from ...schemas.day import DayMap
from ...schemas.grid import Grid
from ..response import Response, response_of, sub_band_responses
from ..search.statistic import reciprocal
from ..simulation.injections import Injections, brightest
from ..sky.astrometry import angles_deg
from ..sky.geometry import Ring

_KNOT_DAYS = 30
"""Images are drawn this often and mixed in between, which misplaces a source by under 1″."""
_FAINTEST = 1.2e-3
"""Rows and columns are left out where a source's share stays below this in every sub-band."""
_DISC_IN_FWHM = 2
"""How far a source reaches on a map without rows: a Gaussian beam is 2e-5 there."""


def _lit_discs(response: Response, sources: Floats) -> list[Ints]:
    geometry = response.geometry
    directions = geometry.directions(np.arange(geometry.n_pixels))
    radius_deg = _DISC_IN_FWHM * np.max(response.fwhm_deg(geometry.pixel_at(sources)), axis=0)
    least = np.cos(np.radians(np.minimum(radius_deg, 180)))
    return [np.flatnonzero(directions @ s >= cos) for s, cos in zip(sources, least, strict=True)]


def _lit_boxes(responses: list[Response], ring: Ring, source: Floats) -> Ints:
    """The pixels in the rows and columns that are lit through each transit's peak."""

    def largest(pixels: Ints) -> Floats:
        return np.asarray(np.abs([one.footprint(pixels, source) for one in responses]).max(axis=0))

    columns, ra_deg, lit = np.arange(ring.n_columns), angles_deg(source)[0], []
    for transit_deg in (ra_deg, ra_deg + 180):
        away = np.abs((ring.ra_deg - transit_deg + 180) % 360 - 180)
        along_el = largest(ring.row_starts + away.argmin())
        if (rows := ring.row_starts[along_el > _FAINTEST]).size:
            along_ra = largest(ring.row_starts[along_el.argmax()] + columns)
            reach = away[(along_ra > _FAINTEST) & (away <= 90)].max(initial=away.min())
            lit.append((rows[:, None] + columns[away <= reach]).ravel())
    return np.unique(np.concatenate([columns[:0], *lit]))


class SurveyInjector:
    """An `Imaging` for any response. The injections' fluxes are their means over the sub-bands."""

    def __init__(
        self,
        injections: Injections,
        mjd: Floats,
        grid: Grid,
        config: Config,
        band: Band | None,
        product: str | None,
    ) -> None:
        self._injections, self._mjd = injections, mjd
        self._responses = sub_band_responses(grid, config, band, product)
        whole = response_of(grid, config, band, product)
        self._geometry = whole.geometry
        spectra = np.array(band.centres_mhz if band else [1.0])[:, None] ** injections.index
        self._spectra = spectra / spectra.mean(axis=0)
        self._knots = mjd[0] + _KNOT_DAYS * np.arange(np.ptp(mjd) // _KNOT_DAYS + 2)
        self._middle = float(np.median(mjd))
        apparent = self._geometry.from_icrs(injections.vectors, self._middle)
        if (ring := self._geometry.ring) is None:
            lit = _lit_discs(whole, apparent)
        else:
            lit = [_lit_boxes(self._responses, ring, source) for source in apparent]
        self._source = np.repeat(np.arange(len(lit)), [len(pixels) for pixels in lit])
        self._pixel = np.concatenate([self._source[:0], *lit])
        self._at_knot = lru_cache(maxsize=2)(self._draw_knot)

    def _shares(self, source: Ints, pixels: Ints, mjd: float) -> Floats:
        """Of each source in its pixel, shape (sub-bands, pairs)."""
        apparent = self._geometry.from_icrs(self._injections.vectors, mjd)[source]
        shares = np.empty((len(self._responses), len(source)), np.float32)
        for own, response, spectrum in zip(shares, self._responses, self._spectra, strict=True):
            own[:] = response.footprint(pixels, apparent) * spectrum[source]
        return shares

    def _draw_knot(self, knot: int) -> Floats:
        return self._shares(self._source, self._pixel, float(self._knots[knot]))

    def brightest_pixels(self) -> Ints:
        share = self._shares(self._source, self._pixel, self._middle).mean(axis=0)
        return brightest(len(self._injections), self._source, self._pixel, share)

    def light_curves_mjy(self, pixels: Ints) -> Floats:
        source, curves = np.flatnonzero(pixels >= 0), np.zeros(self._injections.flux_mjy.shape)
        at_knots = [self._shares(source, pixels[source], t).mean(axis=0) for t in self._knots]
        for one, shares in zip(source, np.transpose(at_knots), strict=True):
            curves[one] = np.interp(self._mjd, self._knots, shares)
        return curves * self._injections.flux_mjy

    def _images_mjy(self, day: int) -> Floats:
        knot, later = divmod(float(self._mjd[day] - self._mjd[0]) / _KNOT_DAYS, 1)
        shares = (1 - later) * self._at_knot(int(knot)) + later * self._at_knot(int(knot) + 1)
        flux_mjy, n_pixels = self._injections.flux_mjy[self._source, day], self._geometry.n_pixels
        return np.array([np.bincount(self._pixel, own * flux_mjy, n_pixels) for own in shares])

    def add_to(self, day_map: DayMap, day: int) -> DayMap:
        """A flat map with that day's afterglows in its band average and in each sub-band."""
        images, weight = self._images_mjy(day), day_map.sub_weight
        if day_map.sub_flux_mjy is None or weight is None:
            return replace(day_map, flux_mjy=day_map.flux_mjy + images.mean(axis=0))
        average = (images * weight).sum(axis=0) * reciprocal(weight.sum(axis=0))
        return replace(
            day_map, flux_mjy=day_map.flux_mjy + average, sub_flux_mjy=day_map.sub_flux_mjy + images
        )
