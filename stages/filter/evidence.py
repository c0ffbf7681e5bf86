"""What is known about the peaks of a filtered plane."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...schemas.base import Bools, Floats, Ints
from ..response.imager import Transits
from ..search.bins import Sums, average
from ..search.evidence import Evidence
from ..search.localise import Fit, error_ellipse
from ..search.statistic import Nuisance, Projection
from ..sky.astrometry import cirs_to_icrs, orientation, unit_vectors
from .filter import Filter
from .locate import SHARES, Located
from .noise import FilteredNoise
from .separate import bearing_on, separate
from .sources import UNLISTED

_LN_ODDS_TO_CHANGE = {True: 4.0, False: -2.0}
"""A new source must be likelier than the known ones together. The odds waver from day to day, so a
peak that was judged a variable, or was alerted, needs these to be judged otherwise."""
_POSITION_FLOOR_DEG = 8 / 3600
"""The timing is held to the sub-bands' running mean, which wanders; and a source may have shone,
and so drifted, before the window."""
_FLUX_SNR = 1.5
"""Fluxes are fitted as if at this S/N. At more, a template that is a few per cent off in shape
wins by calling on far more drift than is likely, and its flux can be off by a factor of three."""
_OWN_SHAPE_SNR = 100.0
"""Above this a peak's own light curve stands in for its template, whose error outweighs noise."""
_BRIGHT = 25.0
"""A change of this many times a day's noise shows in its lobes, even where drift hides it."""


class _Fits(NamedTuple):
    """The `Fitter` of some peaks."""

    evidence: Evidence

    def _slope(self, curves: Floats) -> Floats:
        look = self.evidence.look
        return np.asarray(np.gradient(curves, average(look.mjd, look.bins), axis=0))

    def _curves(self, pixels: Ints) -> Floats:
        """At the bins' middles, less the drift that is expected, and with their gaps filled."""
        curves = self.evidence.data.bins(pixels)[0]
        flux = curves.flux - self._nuisance(pixels, curves).expected
        steps = np.arange(len(flux))
        for curve, seen in zip(flux.T, curves.weight.T > 0, strict=True):
            curve[:] = np.interp(steps, steps[seen], curve[seen])
        return self._as_sampled(flux, curves, -1)

    def _as_sampled(self, shapes: Floats, sums: Sums, sign: int = 1) -> Floats:
        """Beside a mask a bin holds other days in each pixel, which a bright source shows."""
        return shapes if sums.lag is None else shapes + sign * self._slope(shapes) * sums.lag

    def _nuisance(self, pixels: Ints, curves: Sums) -> Nuisance:
        noise = self.evidence.look.binned_noise
        assert isinstance(noise, FilteredNoise)
        return noise.nuisance(pixels, curves.lag)

    def image(self, chosen: Ints, pixels: Ints) -> tuple[Floats, Floats]:
        evidence = self.evidence[chosen]
        peaks, shapes = evidence.peaks, evidence.shapes.copy()
        if (own := np.flatnonzero(peaks.snr > _OWN_SHAPE_SNR)).size:
            shapes[:, own] = self._curves(peaks.pixel[own]) / peaks.amplitude[own]
        peak, place = np.nonzero(pixels >= 0)
        sums, result = evidence.data.bins(pixels[peak, place])[0], np.zeros((2, *pixels.shape))
        shapes = self._as_sampled(shapes[:, peak], sums).astype(np.float32)
        fitted = evidence.look.project_bins(pixels[peak, place], sums).fit(shapes)
        result[:, peak, place] = np.nan_to_num(fitted, posinf=0, neginf=0)
        return result[0], result[1]

    def echo(self, chosen: Ints, sources: Ints) -> Floats:
        evidence, (pixels, source) = self.evidence[chosen], np.unique(sources, return_inverse=True)
        own = evidence.data.bins(evidence.peaks.pixel)[0]
        terms = self._nuisance(evidence.peaks.pixel, own)
        curves = self._as_sampled(self._curves(pixels)[:, source], own).astype(np.float32)
        projection = Projection(curves + terms.expected, own.weight, terms)
        return projection.fit(evidence.shapes.astype(np.float32))[0]


@dataclass(frozen=True)
class FilteredEvidence(Evidence):
    """Of peaks that are sources of their own, with the stronger ones' lobes taken out."""

    filter: Filter
    located: list[Located]
    was_variable: Mapping[int, bool]
    """By the pixels of earlier candidates."""

    @staticmethod
    def of(
        evidence: Evidence, filter: Filter, own: Ints, was_variable: Mapping[int, bool]
    ) -> "FilteredEvidence":
        """Of the peaks in the pixels ``own``, less the ghosts. The peaks are strongest first."""
        look, ring = evidence.look, evidence.look.model.geometry.ring
        assert ring is not None
        span = np.ptp(look.templates, axis=1)[evidence.peaks.template]
        wanted = np.isin(evidence.peaks.pixel, own)
        near = np.flatnonzero(bearing_on(filter, ring, evidence.peaks, span, wanted))
        evidence, peaks, span = evidence[near], evidence.peaks[near], span[near]
        located = separate(filter, ring, peaks, span, _Fits(evidence), look.threshold_snr)
        peaks = peaks[np.array([*located], np.int64)]
        own_parts = (filter, [*located.values()], was_variable)
        found = FilteredEvidence(
            look, evidence.data, evidence.hits, peaks, *own_parts, alerted=evidence.alerted
        )
        return found[np.flatnonzero(np.isin(found.peaks.pixel, own))]

    def __getitem__(self, chosen: Ints) -> "FilteredEvidence":
        located = [self.located[i] for i in chosen.tolist()]
        return replace(self, peaks=self.peaks[chosen], located=located)

    def _column(self, name: str) -> Floats:
        return np.array([getattr(one, name) for one in self.located])

    @cached_property
    def is_variable(self) -> Bools:
        pixels, needed = self.peaks.pixel, np.zeros(len(self))
        around = np.column_stack([pixels, self.look.model.geometry.neighbours(pixels)])
        for i, near in enumerate(around.tolist()):
            if before := [self.was_variable[p] for p in near if p in self.was_variable]:
                needed[i] = _LN_ODDS_TO_CHANGE[before[0]]
        return self._column("ln_odds") < needed

    @property
    def peak_snr(self) -> Floats:
        return self._column("peak_snr")

    @property
    def share(self) -> Floats:
        return self._column("share").clip(*SHARES)

    @property
    def lights_its_field(self) -> Bools:
        return self.change_mjy > _BRIGHT * np.sqrt(self.filter.slow_variance[self.peaks.pixel])

    @cached_property
    def change_mjy(self) -> Floats:
        flux, weight = self.data.curves(self.peaks.pixel)
        weight = weight * np.minimum(_FLUX_SNR / self.peaks.snr, 1) ** 2
        tempered = self.look.change_mjy(self.look.confirm(self.peaks.pixel, flux, weight))
        return np.where(tempered > 0, tempered, self.look.change_mjy(self.peaks))

    @property
    def steady_mjy(self) -> Floats:
        """The filter has weighed the steady sources already."""
        return np.zeros(len(self))

    def expected_in(self, pixels: Ints) -> Floats:
        expected, geometry = np.zeros(pixels.shape), self.look.model.geometry
        for i in np.flatnonzero((pixels >= 0).any(axis=1)).tolist():
            ra, dec = np.array([[self.located[i].ra], [self.located[i].dec]])
            if geometry.is_lower_transit(pixels[i]).any() != (dec.item() > np.pi / 2):
                ra, dec = ra + np.pi, np.pi - dec
            expected[i] = self.filter.response(pixels[i], Transits(ra, dec))[:, 0]
        return np.asarray(expected / self.share[:, None])

    @cached_property
    def position(self) -> tuple[Floats, Floats]:
        """The sky drifts, and the fit is of its place on each day as the statistic weighs it."""
        templates, curve = self.look.templates[self.peaks.template].T, self.curve
        share = curve.projection.weight * curve.signal[: len(templates)]
        share *= templates - templates.min(axis=0)
        earth = np.tensordot(share / share.sum(axis=0), orientation(self.look.mjd), (0, 0))
        covariance = self.fit.covariance + _POSITION_FLOOR_DEG**2 * np.eye(2)
        return cirs_to_icrs(self.fit.vectors, earth), error_ellipse(
            covariance, np.zeros((len(self), 2))
        )

    @cached_property
    def fit(self) -> Fit:
        """A known variable is put where its catalogue has it."""
        ra, dec, sources = self._column("ra"), self._column("dec"), self.filter.plan.sources
        variable = np.flatnonzero(self.is_variable)
        rival = self._column("rival")[variable].astype(np.int64)
        listed = sources.row[rival] != UNLISTED
        ra[variable[listed]], dec[variable[listed]] = sources.transits.take(rival[listed])
        return Fit(
            vectors=unit_vectors(np.degrees(ra), np.degrees(dec)),
            covariance=np.degrees(np.degrees(self._column("covariance"))),
            resolved=np.ones(len(self), bool),
            beam_snr=self._column("snr"),
            misfit=self._column("misfit"),
            dof=self._column("dof"),
            response=np.zeros((len(self), 0)),
            amplitude=self._column("amplitude"),
        )
