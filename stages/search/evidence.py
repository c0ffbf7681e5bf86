"""What is known about the peaks of one look. Each item is worked out when first asked for."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy.spatial import cKDTree

from ...schemas.base import Bools, Floats, Ints
from ..response.base import resolution_deg
from ..sky.astrometry import orientation
from .bins import Sums
from .epoch import undo_drift
from .localise import Fit, error_ellipse, localise, position_floor_deg, surroundings
from .look import Look
from .peaks import within
from .statistic import Matches, Projection, anchored, blocks

_NEIGHBOUR_BEAMS, _WIDER = 3.0, 0.5
"""Another peak this near reaches into a fit. A Gaussian to this power is √2 times as wide."""
_FIRM = 2.0
"""Noise can split one wide patch into several peaks, but not at this many times the threshold."""
_FAINTEST = 0.02
"""No peak shows less of its source than this, even under the edge of a primary beam."""


class PixelData(Protocol):
    """Gives the values of any pixels in the window."""

    def bins(self, pixels: Ints) -> tuple[Sums, Floats]:
        """Shape (bins, pixels), about each pixel's mean level; and that level."""

    def curves(self, pixels: Ints) -> tuple[Floats, Floats]:
        """Daily flux and weight, shape (days, pixels)."""


class Image(NamedTuple):
    """Each peak's template fitted in some pixels; shapes (peaks, m), with 0 where there is none."""

    pixels: Ints
    amplitude: Floats
    weight: Floats
    """The amplitude's inverse variance."""
    level_mjy: Floats
    """The mean flux."""


@dataclass(frozen=True)
class CurveFit:
    """Each light curve's best template, with the nuisance terms projected out of both."""

    projection: Projection
    signal: Floats
    """Scaled to its fitted amplitude; shape as `Projection.residual`."""
    snr: Floats

    @cached_property
    def residual(self) -> Floats:
        """Without its worst day: on top of a bright source, a spike escapes the daily clipping."""
        residual, weight = self.projection.residual - self.signal, self.projection.weight
        worst = (weight * residual[: len(weight)] ** 2).argmax(axis=0)
        residual[worst, np.arange(len(worst))] = 0
        return residual


@dataclass(frozen=True)
class Evidence:
    """About some of a look's peaks."""

    look: Look
    data: PixelData
    hits: Ints
    """Every pixel above the threshold, anywhere."""
    peaks: Matches
    others: Matches | None = field(default=None, kw_only=True)
    """Every peak of the look, if close pairs are to be told apart."""
    alerted: Collection[int] = field(default=(), kw_only=True)
    """The pixels of the candidates that have been alerted."""

    def __len__(self) -> int:
        return len(self.peaks.pixel)

    def __getitem__(self, chosen: Ints) -> "Evidence":
        return replace(self, peaks=self.peaks[chosen])

    @property
    def shapes(self) -> Floats:
        """What `image` fits, shape (bins, peaks): each peak's template."""
        return anchored(self.look.binned_templates[self.peaks.template]).T

    def image(self, pixels: Ints) -> Image:
        """Fit each peak's shape in its row of ``pixels``, where -1 stands for none."""
        look = self.look
        order = np.argsort(pixels, axis=None)[np.count_nonzero(pixels < 0) :]
        peak, place = np.unravel_index(order, pixels.shape)
        chosen = pixels[peak, place]
        binned, level = self.data.bins(chosen)
        shapes, fitted = self.shapes.astype(np.float32, order="C"), np.empty((2, len(chosen)))
        for block in blocks(len(chosen), 1024):
            projection = look.project_bins(chosen[block], binned.columns(block))
            fitted[:, block] = projection.fit(shapes.take(peak[block], axis=1))
        result = np.zeros((3, *pixels.shape))
        result[:, peak, place] = [*np.nan_to_num(fitted, posinf=0, neginf=0), level]
        return Image(pixels, *result)

    @cached_property
    def around(self) -> Image:
        """Each peak, then the pixels that span its beam. The weights allow for the beam's error."""
        model = self.look.model
        image = self.image(surroundings(self.peaks.pixel, model.response))
        doubt = (model.shape_error * np.abs(image.amplitude).max(axis=1, keepdims=True)) ** 2
        doubt = doubt + self._from_neighbours(image.pixels) ** 2
        return image._replace(weight=image.weight / (1 + image.weight * doubt))

    def _from_neighbours(self, pixels: Ints) -> Floats | float:
        """The most that other peaks close by may add to each peak's row of pixels, in amplitude."""
        response, others, peaks = self.look.model.response, self.others, self.peaks
        if others is None or not self.look.model.vetted:
            return 0.0
        here, there = (response.geometry.directions(one.pixel) for one in (peaks, others))
        reach = _NEIGHBOUR_BEAMS * resolution_deg(response, peaks.pixel).max(axis=1)
        own, other = within(cKDTree(there), here, reach)
        lower = response.geometry.is_lower_transit
        apart = peaks.pixel[own] != others.pixel[other]
        apart &= lower(peaks.pixel[own]) == lower(others.pixel[other])
        apart &= np.maximum(peaks.snr[own], others.snr[other]) > _FIRM * self.look.threshold_snr
        own, other, added = own[apart], other[apart], np.zeros(pixels.shape)
        span = np.ptp(self.look.templates, axis=1)
        size = others.amplitude[other] * span[others.template[other]] / span[peaks.template[own]]
        # The other's place is known only to a pixel, so its beam is taken as wider than it is.
        beam = np.abs(response.footprint(pixels[own].clip(0), there[other, None]))
        np.add.at(added, own, size[:, None] * np.minimum(beam, 1) ** _WIDER)
        return added * (np.arange(pixels.shape[1]) > 0)

    @property
    def steady_mjy(self) -> Floats:
        """How much the mean flux varies about each peak: the size of the sources there."""
        seen, level = self.around.weight > 0, self.around.level_mjy
        return np.asarray(np.ptp(np.where(seen, level, level[:, :1]), axis=1))

    def expected_in(self, pixels: Ints) -> Floats:
        """What each source adds to its row of pixels, for each unit in its own peak."""
        response, vectors = self.look.model.response, self.fit.vectors[:, None]
        own = response.footprint(self.peaks.pixel[:, None], vectors)
        return np.asarray(response.footprint(pixels.clip(0), vectors) / np.maximum(own, _FAINTEST))

    @cached_property
    def other_transit(self) -> Floats:
        """ρ of each peak's template in the source's other transit, and the ρ expected there.

        Shape (2, peaks); 0 where the map has no such transit.
        """
        geometry, result = self.look.model.geometry, np.zeros((2, len(self)))
        upper, lower = (geometry.pixel_at(self.fit.vectors, lower=lower) for lower in (False, True))
        twin = np.where(geometry.is_lower_transit(self.peaks.pixel), upper, lower)
        twin[twin == self.peaks.pixel] = -1
        if self.look.model.vetted and (twin >= 0).any():
            _, amplitude, weight, _ = self.image(twin[:, None])
            expected = self.expected_in(twin[:, None]) * self.peaks.amplitude[:, None]
            result[:] = (np.array([amplitude, expected]) * np.sqrt(weight))[..., 0]
        return result

    @cached_property
    def fit(self) -> Fit:
        """The main lobe, fitted to `around`."""
        pixels, amplitude, weight, _ = self.around
        return localise(pixels, amplitude, weight, self.look.model.response)

    @property
    def peak_snr(self) -> Floats:
        """ρ of each peak's own pixel, with the weight that `fit` gives it."""
        return np.asarray(self.around.amplitude[:, 0] * self.around.weight[:, 0] ** 0.5)

    @property
    def share(self) -> Floats:
        """Of each source's flux that its peak shows. Unless filtered, fluxes are the pixel's."""
        return np.ones(len(self))

    @property
    def change_mjy(self) -> Floats:
        """The best fit's highest flux above its lowest, in each peak's pixel."""
        return self.look.change_mjy(self.peaks)

    @property
    def lights_its_field(self) -> Bools:
        """Whether each source's own lobes could make the sky around it look busy."""
        return np.zeros(len(self), bool)

    @property
    def is_variable(self) -> Bools:
        """Whether a known source that varies explains each peak as well as a new one does."""
        return np.zeros(len(self), bool)

    @cached_property
    def position(self) -> tuple[Floats, Floats]:
        """ICRS unit vectors, (peaks, 3), and error ellipses; see `error_ellipse`."""
        look, model = self.look, self.look.model
        if model.geometry.ring is None:
            bias, floor = np.zeros((len(self), 2)), position_floor_deg(model.response)
            return self.fit.vectors, error_ellipse(self.fit.covariance, bias, floor)
        return undo_drift(
            self.fit,
            orientation(look.mjd),
            look.templates[self.peaks.template],
            None if model.calibrated else self.around.level_mjy,
            model.response.zenith_fwhm_deg[0],
        )

    @cached_property
    def curve(self) -> CurveFit:
        """Each peak's daily light curve, and its best template."""
        look, peaks = self.look, self.peaks
        projection = look.project(peaks.pixel, *self.data.curves(peaks.pixel))
        signal = projection.apply(look.templates.T.take(peaks.template, axis=1) * peaks.amplitude)
        return CurveFit(projection, signal, peaks.snr)


@dataclass(frozen=True)
class Sources:
    """Every source of a look, strongest first, once the peaks of each have been merged."""

    look: Look
    peaks: Matches
    """The strongest of each."""
    icrs: Floats
    ellipse_deg: Floats
    peak_flux_mjy: Floats
    """The best fit's highest flux above its lowest."""
