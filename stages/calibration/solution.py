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
    patch_shape: Ints
    patch_variance: Floats
    """Added in patches of that many rows and columns; empty if there is none to add."""
    typical_mjy: Floats
    """Shape (1,). An error in a patch is partly fitted as a gain on this flux, so pixels that are
    brighter suffer in proportion."""
    mask_edges: Ints
    """The pixels at which the mask switches on and off."""
    spikes: Ints

    @staticmethod
    def unity(layout: Layout, floor_mjy: Floats, mask: Bools) -> "Solution":
        """One that only masks."""
        rows, columns = np.ones(layout.n_rows), np.ones(layout.n_columns)
        return Solution(
            gain=0 * columns,
            offset_mjy=0 * rows,
            row_noise=rows,
            column_noise=columns,
            gain_error=np.zeros(1),
            floor_mjy=floor_mjy,
            patch_shape=np.ones(2, np.int64),
            patch_variance=np.zeros((0, 0)),
            typical_mjy=np.ones(1),
            mask_edges=np.flatnonzero(np.diff(mask, prepend=False)),
            spikes=np.empty(0, np.int64),
        )

    def apply(
        self, layout: Layout, flux: Floats, weight: Floats, pixels: Ints, *, spikes: bool = False
    ) -> tuple[Floats, Floats]:
        """Calibrated flux and weight. Masked pixels, and unless wanted spikes, get weight 0."""
        row, column = layout.row_of(pixels), layout.column_of(pixels)
        gain = 1 + self.gain[column]
        flux = (flux - self.offset_mjy[row]) / gain
        noise = self.row_noise[row] * self.column_noise[column] / gain
        source = (flux - self.floor_mjy[row]) ** 2
        scatter = self.gain_error**2 * source
        if self.patch_variance.size:
            patch = self.patch_variance[row // self.patch_shape[0], column // self.patch_shape[1]]
            scatter += patch * (1 + source / self.typical_mjy**2)
        weight = weight / (noise**2 + weight * scatter)
        weight[np.searchsorted(self.mask_edges, pixels, side="right") % 2 == 1] = 0
        if not spikes:
            weight[self.is_spike(pixels)] = 0
        return flux, weight

    def is_spike(self, pixels: Ints) -> Bools:
        if not self.spikes.size:
            return np.zeros(len(pixels), bool)
        nearest = self.spikes.take(self.spikes.searchsorted(pixels), mode="clip")
        return np.asarray(nearest == pixels)
