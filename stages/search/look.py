"""One look at a window of days: all that the statistic needs besides the pixels' own values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...schemas.base import Floats, Ints
from .bank import Bank
from .bins import Sums, average
from .model import SearchModel, snr_of
from .nuisance import NoiseTerms
from .shortlist import Shortlist
from .statistic import Matches, Projection, best_matches, blocks

_CONFIRM_PIXELS = 128
"""So many daily light curves, with their nuisance terms, fit in the processor's cache."""


@dataclass(frozen=True)
class Look:
    """Light curves have shape (days, pixels), in mJy and mJy⁻²; `Sums` have (bins, pixels)."""

    model: SearchModel
    bank: Bank
    templates: Floats
    """The bank on the days that there are, shape (templates, days)."""
    numbers: Ints
    mjd: Floats
    bins: list[slice]
    noise: NoiseTerms
    threshold: float
    """In ln Λ."""

    @property
    def threshold_snr(self) -> float:
        return snr_of(self.threshold)

    @cached_property
    def binned_templates(self) -> Floats:
        """Shape (templates, bins)."""
        return average(self.templates.T, self.bins).T

    @cached_property
    def binned_noise(self) -> NoiseTerms:
        return self.noise.binned(self.bins)

    def change_mjy(self, matches: Matches) -> Floats:
        """Each fit's highest flux above its lowest."""
        return np.asarray(matches.amplitude * np.ptp(self.templates, axis=1)[matches.template])

    def project(self, pixels: Ints, flux: Floats, weight: Floats) -> Projection:
        """Daily light curves of these pixels, ready to filter in double precision."""
        return Projection(flux, np.ascontiguousarray(weight, float), self.noise.nuisance(pixels))

    def project_bins(self, pixels: Ints, sums: Sums) -> Projection:
        """Binned light curves of these pixels, ready to filter in single precision."""
        nuisance = self.binned_noise.nuisance(pixels, sums.lag)
        return Projection(sums.flux, np.ascontiguousarray(sums.weight), nuisance)

    @cached_property
    def _shortlist(self) -> Shortlist:
        return Shortlist(self.templates)

    def best(self, pixels: Ints, projection: Projection) -> Matches:
        """The best template for each light curve from `project`."""
        if len(projection.axes):
            return self._shortlist.best(pixels, projection)
        return best_matches(pixels, projection, self.templates)

    def confirm(self, pixels: Ints, flux: Floats, weight: Floats) -> Matches:
        """The exact statistic: every day, every template, double precision."""
        parts = []
        for b in blocks(len(pixels), _CONFIRM_PIXELS):
            projection = self.project(pixels[b], flux[:, b], weight[:, b])
            parts.append(self.best(pixels[b], projection))
        return Matches.join(parts)
