"""Using a strip's filter: on days, and on sources."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...schemas.base import Floats, Ints
from ..response.imager import Transits
from ..search.statistic import reciprocal
from .cells import Strip
from .design import Design
from .plan import Plan

_STALE = 0.03
"""By this share of the steady sky, what stands in for a missing pixel may be wrong."""


@dataclass(frozen=True)
class StripFilter:
    """Its outputs are the pixels of its core, row by row, and then its watched sources."""

    strip: Strip
    design: Design
    plan: Plan

    @property
    def n_pixels(self) -> int:
        return len(self.strip.core) * self.strip.imager.grid.n_ra

    @cached_property
    def _seen(self) -> Floats:
        return self.plan.usable(self.strip.rows, self.strip.imager.grid.wraps).astype(np.float32)

    @cached_property
    def watched_pixels(self) -> Ints:
        """The output pixel nearest to each watched source."""
        grid = self.strip.imager.grid
        return (
            self.plan.sources[self.design.watched].pixels(grid) - self.strip.core.start * grid.n_ra
        )

    @cached_property
    def held_by(self) -> Ints:
        """For each pixel, the watched source whose output it gives; else -1."""
        source = np.full(self.n_pixels, -1)
        source[self.watched_pixels[self.design.held]] = self.design.held
        return source

    def _matrix(self, cell: int) -> tuple[Floats, Floats]:
        """The anchors' rows, shape (core rows, anchors, modes), and the watched sources'."""
        n_rows, ends = len(self.strip.core), np.append(0, self.design.ends)
        n = n_rows * self.strip.interpolation.shape[1]
        block = self.design.matrix[cell * n + ends[cell] : (cell + 1) * n + ends[cell + 1]]
        return block[:n].reshape(n_rows, n // n_rows, -1), block[n:]

    def apply(self, images: Floats) -> Floats:
        """(n, the strip's rows, n_ra) to (n, outputs).

        Each image has its own products, so its result never depends on what it is filtered with.
        """
        strip, pixels, watched = self.strip, [], []
        for cell in range(strip.n_cells):
            windows = strip.cut(images, cell) * strip.cut(self._seen, cell)
            modes = (windows @ strip.cosines).reshape(len(images), -1, 1)
            anchors, own = self._matrix(cell)
            at_anchors = anchors.reshape(-1, anchors.shape[-1]) @ modes
            pixels.append(at_anchors.reshape(-1, *anchors.shape[:2]) @ strip.interpolation.T)
            watched.append((own @ modes)[..., 0])
        image = np.concatenate(pixels, axis=2)[..., : strip.imager.grid.n_ra]
        outputs, held = np.hstack([image.reshape(len(images), -1), *watched]), self.design.held
        outputs[:, self.watched_pixels[held]] = outputs[:, self.n_pixels + held]
        return np.asarray(outputs * self.design.scale)

    def spread(self, images: Floats, width_rad: float) -> Floats:
        """The rms of outputs (n, outputs) over three rows and this far along RA.

        An output that reaches hard into its window, to keep a source out, magnifies any error there
        as it does the noise. So it is their ratio that is averaged.
        """
        grid, n = self.strip.imager.grid, self.n_pixels
        size = int(min(width_rad / self.strip.column_rad, grid.n_ra / 2)) // 2 * 2 + 1
        white, images = self.design.white, images.astype(float)  # squares near the pole are vast
        power = (np.square(images) * reciprocal(white))[:, :n].reshape(len(images), -1, grid.n_ra)
        modes = ("nearest", "nearest", "wrap" if grid.wraps else "nearest")
        power = ndimage.uniform_filter(power, (1, 3, size), mode=modes).reshape(len(images), n)
        power = np.hstack([power, power[:, self.watched_pixels]])
        return np.asarray(np.sqrt((np.maximum(power, 0) * white + np.square(images)) / 2))

    def days(self, flux_mjy: Floats, weight: Floats) -> tuple[Floats, Floats]:
        """Each output's flux less its steady level, and its weight, shape (days, outputs).

        The inputs have shape (days, the strip's rows, n_ra). Where the weight is 0, the flux is
        only a stand-in, and what the filter takes from it counts as noise.
        """
        strip, level = self.strip, np.nan_to_num(self.plan.level_mjy[self.strip.rows])
        change, missing = (flux_mjy - level).astype(np.float32), (weight <= 0) * self._seen
        with np.errstate(divide="ignore"):
            variance = np.where(weight > 0, 1 / weight, 0).astype(np.float32)
        core = np.array(strip.core) - strip.rows[0]
        variance = variance[:, core].reshape(len(weight), -1)
        variance = np.hstack([variance, variance[:, self.watched_pixels]])
        there = variance > 0
        variance *= self.design.white
        variance += self.design.excess
        gaps = np.flatnonzero(missing.any(axis=(1, 2)))
        structure = level - np.median(level, axis=1, keepdims=True)
        doubtful = missing[gaps] * (change[gaps] + np.float32(_STALE) * structure)
        outputs = self.apply(np.concatenate([change, doubtful]))
        if gaps.size:
            variance[gaps] += self.spread(outputs[len(change) :], strip.imager.reach_rad / 4) ** 2
        there &= variance > 0
        weights = np.divide(1, variance, out=np.zeros_like(variance), where=there)
        return outputs[: len(change)] * there, weights

    def response(self, pixels: Ints, places: Transits, doubts: bool) -> Floats:
        """`Filter.response` for some of its output pixels."""
        strip, sizes = self.strip, self.strip.imager.doubts[: None if doubts else 0].tolist()
        result = np.zeros((len(pixels), len(places.ra) + len(sizes)), np.float32)
        row, column = np.divmod(pixels, strip.imager.grid.n_ra)
        (cells, column), source = np.divmod(column, strip.width), self.held_by[pixels]
        for cell in np.unique(cells).tolist():
            known, first = strip.cut(self._seen, cell), places.take(slice(1))
            errors = [
                size * strip.footprints(first, cell, known, 1 + i) for i, size in enumerate(sizes)
            ]
            footprints = np.concatenate([strip.footprints(places, cell, known), *errors])
            (anchors, watched), inside = self._matrix(cell), cells == cell
            for one in np.unique(row[inside]).tolist():
                here = np.flatnonzero(inside & (row == one))
                factors = [strip.interpolation[column[here]], anchors[one], footprints.T]
                result[here] = np.linalg.multi_dot(factors)
            here = np.flatnonzero(inside & (source >= 0))
            result[here] = watched[source[here] - self.design.ends[cell]] @ footprints.T
        return np.asarray(result * self.design.scale[pixels, None])
