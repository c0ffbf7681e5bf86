"""One day's calibration, and how it turns a delivered map into the one that is searched."""

from dataclasses import dataclass, field

import numpy as np

from ...schemas.base import Bools, Floats, Ints
from ..sky.geometry import Geometry

_MANY = 4096
"""A run of more pixels than this is masked quicker by its edges than by a search for each."""


def _edges(mask: Bools) -> Ints:
    return np.flatnonzero(np.diff(mask, prepend=False))


def _inside(edges: Ints, pixels: Ints) -> Bools:
    if len(pixels) > _MANY and (np.diff(pixels) == 1).all():
        lengths = np.diff((edges - pixels[0]).clip(0, len(pixels)), prepend=0, append=len(pixels))
        return np.repeat(np.arange(len(lengths)) % 2 == 1, lengths)
    return np.asarray(edges.searchsorted(pixels, side="right") & 1, bool)


@dataclass(frozen=True)
class Solution:
    """delivered = (1 + gain) × sky + offset + glow: the offset by row, the others by column."""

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
    glow_mjy: Floats = field(default_factory=lambda: np.zeros(0))
    """A further offset, by column; empty if there is none."""
    new_edges: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """As ``mask_edges``, for sky that the reference lacks, and that so cannot be calibrated."""

    @staticmethod
    def unity(geometry: Geometry, floor_mjy: Floats, mask: Bools, new: Bools) -> "Solution":
        """One that only masks."""
        rows, columns = np.ones(geometry.n_rows), np.ones(geometry.n_columns)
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
            mask_edges=_edges(mask),
            new_edges=_edges(new),
            spikes=np.empty(0, np.int64),
        )

    @staticmethod
    def none(geometry: Geometry) -> "Solution":
        """For a plane that is calibrated already."""
        return Solution.unity(geometry, np.zeros(geometry.n_rows), *np.zeros((2, 1), bool))

    def apply(
        self,
        geometry: Geometry,
        flux: Floats,
        weight: Floats,
        pixels: Ints,
        *,
        doubtful: bool = False,
    ) -> tuple[Floats, Floats]:
        """Calibrated flux and weight. Masked pixels get weight 0.

        So do spikes and new sky, unless those ``doubtful`` pixels are wanted.
        """
        row, column = geometry.row_of(pixels), geometry.column_of(pixels)
        gain = 1 + self.gain[column]
        flux = flux - self.offset_mjy[row]
        if self.glow_mjy.size:
            flux -= self.glow_mjy[column]
        flux /= gain
        noise = self.row_noise[row] * self.column_noise[column] / gain
        source = (flux - self.floor_mjy[row]) ** 2
        scatter = self.gain_error**2 * source
        if self.patch_variance.size:
            (tall, wide), across = self.patch_shape.tolist(), self.patch_variance.shape[1]
            patch = self.patch_variance.take(row // tall * across + column // wide)
            scatter += patch * (1 + source / self.typical_mjy**2)
        weight = weight / (noise**2 + weight * scatter)
        spike_edges = (self.spikes[:, None] + [0, 1]).ravel()
        for edges in (self.mask_edges, *(() if doubtful else (spike_edges, self.new_edges))):
            if edges.size:
                weight[_inside(edges, pixels)] = 0
        return flux, weight
