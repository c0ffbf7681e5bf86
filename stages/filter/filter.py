"""A whole map's point-source filter, and the noise of what comes out of it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.grid import Grid
from ..calibration.patches import nan_median
from ..response.imager import Imager, Transits
from . import variability
from .apply import StripFilter
from .cells import Strip, strips_of, with_margin
from .design import Design, design, matters
from .drift import drift_terms, unmodelled
from .leaks import leaked
from .plan import Plan
from .scatter import Sample, excess_variance


def _rows(grid: Grid, pixels: slice) -> range:
    return range(pixels.start // grid.shape[1], pixels.stop // grid.shape[1])


def strips_in(grid: Grid, pixels: slice) -> list[range]:
    """The rows of each strip in a run of whole rows."""
    return strips_of(_rows(grid, pixels))


def solve(imager: Imager, plan: Plan, rows: range, sample: Sample | None = None) -> Design:
    """The filter of one strip."""
    near = matters(strip := Strip(imager, rows), plan.sources)
    plan = replace(plan, sources=plan.sources[near])
    own = StripFilter(strip, design(strip, plan), plan)
    drift = drift_terms(own)
    red = own.design.red + unmodelled(drift) + leaked(own)
    excess = own.design.excess if sample is None else excess_variance(own, sample)
    return replace(
        own.design, watched=near[own.design.watched], drift=drift, red=red, excess=excess
    )


class Filter:
    """Its *outputs* are the map's pixels, and then the watched sources of all the strips.

    ``matrix(i)`` fetches the large part of ``designs[i]``, which is not kept.
    """

    def __init__(
        self,
        imager: Imager,
        plan: Plan,
        designs: Sequence[Design],
        matrix: Callable[[int], Floats],
    ) -> None:
        self.imager, self.plan, self._designs, self._matrix = imager, plan, designs, matrix
        self._strips = [Strip(imager, range(*design.core.tolist())) for design in designs]
        self._first = np.array([strip.core.start for strip in self._strips]) * imager.grid.n_ra
        self.weighed_share = variability.weighed_share(plan.span_days)
        self.coherent_days = max(self.weighed_share * variability.coherent_days(plan.span_days), 1)
        self.strip = lru_cache(maxsize=4)(self._strip)

    def _strip(self, index: int) -> StripFilter:
        design = replace(self._designs[index], matrix=self._matrix(index))
        return StripFilter(self._strips[index], design, self.plan)

    def strip_of(self, pixels: Ints) -> Ints:
        return np.searchsorted(self._first, pixels, side="right") - 1

    def cell_of(self, pixels: Ints) -> tuple[Ints, Ints]:
        """The strip, and the cell in it."""
        strips, widths = self.strip_of(pixels), np.array([strip.width for strip in self._strips])
        return strips, pixels % self.imager.grid.n_ra // widths[strips]

    def cell_pixels(self, strip: int, cell: int) -> Ints:
        """Ascending."""
        own, n_ra = self._strips[strip], self.imager.grid.n_ra
        columns = np.arange(cell * own.width, min((cell + 1) * own.width, n_ra))
        return np.asarray(np.array(own.core)[:, None] * n_ra + columns).ravel()

    def _joined(self, values: Sequence[Floats]) -> Floats:
        """From each strip's outputs, along the last axis, to the whole filter's."""
        ends = np.diff(self._first, append=self.imager.grid.n_pixels)
        parts = [np.split(part, [end], axis=-1) for part, end in zip(values, ends, strict=True)]
        return np.concatenate([part[k] for k in (0, 1) for part in parts], axis=-1)

    @cached_property
    def watched(self) -> Ints:
        """Into the plan's sources."""
        return np.concatenate([design.watched for design in self._designs])

    @cached_property
    def place(self) -> Ints:
        """The pixel of each output."""
        grid = self.imager.grid
        return np.append(np.arange(grid.n_pixels), self.plan.sources[self.watched].pixels(grid))

    @cached_property
    def red(self) -> Floats:
        """Each output's variance from the sources that vary, mJy²."""
        return self._joined([design.red for design in self._designs])

    @cached_property
    def scale(self) -> Floats:
        return self._joined([design.scale for design in self._designs])

    @cached_property
    def usual_scale(self) -> Floats:
        """The median `scale` of each row."""
        grid = self.imager.grid
        scale = self.scale[: grid.n_pixels].reshape(grid.shape)
        return nan_median(np.where(scale > 0, scale, np.nan), 1)

    @cached_property
    def slow_variance(self) -> Floats:
        """Of a usual day in each output, with the variables counted as `coherent_days` says."""
        white = self._joined([design.white for design in self._designs])
        sigma = self.plan.sigma_mjy[self.place // self.imager.grid.n_ra]
        daily = white * sigma**2 + self._joined([design.excess for design in self._designs])
        return np.asarray(daily + self.coherent_days * self.red, np.float32)

    @cached_property
    def drift(self) -> Floats:
        """See `drift_terms`."""
        return self._joined([design.drift for design in self._designs])

    def aimed(self, pixels: Ints, centres: Transits) -> Transits:
        """Where the source lies that each pixel measures: at its centre, or the one it holds."""
        places, strips = np.array(centres), self.strip_of(pixels)
        for index in np.unique(strips[pixels >= 0]).tolist():
            own, here = self.strip(index), np.flatnonzero((strips == index) & (pixels >= 0))
            source = own.held_by[pixels[here] - self._first[index]]
            held = own.design.watched[source[source >= 0]]
            places[:, here[source >= 0]] = self.plan.sources.transits.take(held)
        return Transits(*places)

    def reach(self, pixels: slice) -> slice:
        """The pixels that a run of whole strips is estimated from."""
        grid = self.imager.grid
        rows = with_margin(grid, _rows(grid, pixels))
        return slice(rows.start * grid.n_ra, rows.stop * grid.n_ra)

    def days(self, pixels: slice, flux_mjy: Floats, weight: Floats) -> tuple[Floats, Floats]:
        """Filter maps of shape (days, `reach`) into a run of whole strips and its watched sources.

        The pixels' weights are for the search, which must not take a wandering neighbour for a
        signal: their variance includes `coherent_days` times the variables'.
        """
        n_ra, parts = self.imager.grid.n_ra, []
        maps = [values.reshape(len(values), -1, n_ra) for values in (flux_mjy, weight)]
        for index in np.unique(self.strip_of(np.arange(pixels.start, pixels.stop, n_ra))).tolist():
            own = self.strip(index)
            rows = own.strip.rows - self.reach(pixels).start // n_ra
            outputs = np.array(own.days(*(values[:, rows] for values in maps)), np.float32)
            parts.append(np.split(outputs, [own.n_pixels], axis=-1))
        flux, weight = np.concatenate([part[k] for k in (0, 1) for part in parts], axis=-1)
        n = pixels.stop - pixels.start
        flux[:, :n] += self.steady_mjy(np.arange(pixels.start, pixels.stop))
        weight[:, :n] /= 1 + weight[:, :n] * self.coherent_days * self.red[pixels]
        return flux, weight

    def daily_weight(self, outputs: Ints, discounted: Floats) -> Floats:
        """The inverse variance of one day's flux, from the weight that `days` gives a pixel."""
        rest = 1 - discounted * (self.coherent_days - 1) * self.red[outputs].astype(float)
        return np.asarray(discounted / np.maximum(rest, 1 / self.coherent_days))

    def steady_mjy(self, pixels: Ints) -> Floats:
        """The level that the filter has taken off, as the flux of a point source."""
        grid = self.imager.grid
        dec = np.concatenate([strip.dec for strip in self._strips])[pixels // grid.n_ra]
        return np.nan_to_num(self.plan.level_mjy.ravel()[pixels]) / self.imager.primary_beam(dec)

    def response(self, pixels: Ints, places: Transits, *, doubts: bool = False) -> Floats:
        """What unit sources add to some pixels, shape (pixels, sources); 0 for a pixel of -1.

        With ``doubts``, the first source's error shapes follow, each at its `Imager.doubts`.
        """
        n = len(places.ra) + doubts * len(self.imager.doubts)
        result, strips = np.zeros((len(pixels), n), np.float32), self.strip_of(pixels)
        for index in np.unique(strips[pixels >= 0]).tolist():
            here = np.flatnonzero((strips == index) & (pixels >= 0))
            own = pixels[here] - self._first[index]
            result[here] = self.strip(index).response(own, places, doubts)
        return result
