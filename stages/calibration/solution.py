"""One day's calibration, and how it turns a delivered map into the one that is searched."""

from dataclasses import dataclass

import numpy as np

from ...schemas.base import Bools, Floats, Ints
from ..sky.layout import Layout


@dataclass(frozen=True)
class Solution:
    """delivered = (1 + gain) × sky + offset, with the gain by column and the offset by row."""

    gain: Floats
    offset_mjy: Floats
    row_noise: Floats
    column_noise: Floats
    """The true noise is the claimed noise times its row's factor and its column's."""
    gain_error: Floats
    """Shape (1,): the fractional scatter that remains in flux above ``floor_mjy``."""
    floor_mjy: Floats
    """The empty sky's level in each row."""
    mask_edges: Ints
    """The pixels at which the mask switches on and off."""
    spikes: Ints

    def apply(
        self, layout: Layout, flux: Floats, weight: Floats, pixels: Ints, *, spikes: bool = False
    ) -> tuple[Floats, Floats]:
        """Calibrated flux and weight. Masked pixels, and unless wanted spikes, get weight 0."""
        row, column = layout.row_of(pixels), layout.column_of(pixels)
        gain = 1 + self.gain[column]
        flux = (flux - self.offset_mjy[row]) / gain
        noise = self.row_noise[row] * self.column_noise[column] / gain
        scatter = self.gain_error * (flux - self.floor_mjy[row])
        weight = weight / (noise**2 + weight * scatter**2)
        weight[np.searchsorted(self.mask_edges, pixels, side="right") % 2 == 1] = 0
        if not spikes:
            weight[self.is_spike(pixels)] = 0
        return flux, weight

    def is_spike(self, pixels: Ints) -> Bools:
        if not self.spikes.size:
            return np.zeros(len(pixels), bool)
        nearest = self.spikes.take(self.spikes.searchsorted(pixels), mode="clip")
        return np.asarray(nearest == pixels)


def edges_of(mask: Bools) -> Ints:
    return np.flatnonzero(np.diff(mask, prepend=False))
