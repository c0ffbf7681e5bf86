"""Surveys of formats 1 and 2 that were calibrated against a reference sky, and their upgrade.

Those are the calibrated surveys without a point-source filter. Each day has a stored solution in
place of a plane, and is read through it. This file is frozen with those formats.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from ...schemas.base import Bools, Floats, Ints
from ...stages.search.model import SearchModel
from ...stages.search.nuisance import NoiseTerms, Priors, Systematics, White, sky_motion
from ...stages.sky.geometry import Geometry, geometry_of
from ..store.folder import REFERENCES, SOLUTIONS, Folder
from ..store.ledger import State
from .planes import Day, Planes


def is_earlier(state: State) -> bool:
    """Whether a survey's days are still read through their solutions."""
    return bool(state.reference) or any(day.solution and not day.plane for day in state.days)


def _inside(edges: Ints, pixels: Ints) -> Bools:
    return np.asarray(edges.searchsorted(pixels, side="right") & 1, bool)


@dataclass(frozen=True)
class _Solution:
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

    def apply(
        self, geometry: Geometry, flux: Floats, weight: Floats, pixels: Ints
    ) -> tuple[Floats, Floats]:
        """Calibrated flux and weight. Masked pixels, spikes and new sky get weight 0."""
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
        spike_edges = np.column_stack([self.spikes, self.spikes + 1]).ravel()
        for edges in (self.mask_edges, spike_edges, self.new_edges):
            if edges.size:
                weight[_inside(edges, pixels)] = 0
        return flux, weight


@lru_cache(maxsize=1024)
def _solution(folder: Folder, name: str) -> _Solution:
    """Copied, so that a year of them holds no file open."""
    return _Solution(**{key: a.copy() for key, a in folder.load(SOLUTIONS, name).items()})


@dataclass(frozen=True)
class _Unmoved(Systematics):
    """A HEALPix map does not drift, and has only the term of the gain."""

    def shapes(self, pixels: Ints, lag: Floats | None = None) -> Floats:
        gain = self.gain.take(self.response.geometry.column_of(pixels), axis=1)
        return gain[None].astype(self.motion.dtype)


@dataclass(frozen=True)
class EarlierPlanes(Planes):
    """The maps with their solutions applied, and the priors of their reference sky."""

    reference: str | None = None

    def read(
        self, day: Day, tile: int, where: Ints | slice, *, verify: bool
    ) -> tuple[Floats, Floats]:
        flux, weight = super().read(day, tile, where, verify=verify)
        if day.solution is None:
            return flux, weight
        solution, geometry = (
            _solution(self.folder, day.solution),
            geometry_of(self.folder.grid),
        )
        return solution.apply(geometry, flux, weight, self.pixels(tile, where))

    def noise(self, model: SearchModel, days: Sequence[Day]) -> NoiseTerms:
        if self.reference is None:
            return White()
        stored = self.folder.load(REFERENCES, self.reference)
        motion = sky_motion(np.array([day.mjd for day in days]), stored["epoch_mjd"].item())
        gain = np.array([_solution(self.folder, day.solution or "").gain for day in days])
        priors = Priors(stored["prior_mean"], stored["prior_width"])
        kind = Systematics if model.geometry.ring else _Unmoved
        return kind(model.response, priors, motion, gain)
