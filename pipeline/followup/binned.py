"""Many pixels' light curves in the search's time bins, for a process that may not write."""

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.errors import DamageError
from ...stages.search.bins import Sums, stack
from ...stages.search.statistic import Projection
from ..store.files import unpack
from ..store.folder import SUMS
from ..survey import sums
from ..survey.window import Window


def _bin(window: Window, span: slice, name: str, tile: int, where: Ints) -> Sums:
    try:
        stored = Sums(**unpack(window.folder.root / SUMS / name))
    except DamageError:  # of an earlier window, or retired by an ingest just now
        days = (window.read(day, tile, where, verify=False) for day in window.days[span])
        return sums.sum_bin(window, span, days)
    lag = None if stored.lag is None else stored.lag[where]
    return Sums(stored.flux[where], stored.weight[where], lag)


def read_bins(window: Window, pixels: Ints) -> tuple[Sums, Floats]:
    """Shape (bins, pixels), about each pixel's mean level; and that level."""
    flux, weight, lag = np.zeros((3, len(window.bins), len(pixels)), np.float32)
    level = np.zeros(len(pixels))
    for tile, which in window.folder.by_tile(pixels):
        where = pixels[which] - window.folder.span(tile).start
        named = zip(window.bins, sums.file_names(window, tile), strict=True)
        part, level[which] = stack([_bin(window, *one, tile, where) for one in named])
        flux[:, which], weight[:, which] = part.flux, part.weight
        if part.lag is not None:
            lag[:, which] = part.lag
    return Sums(flux, weight, lag), level


def project_bins(window: Window, pixels: Ints, bins: Sums, columns: Ints) -> Projection:
    """Some columns of `read_bins`, with the drift and gain fitted out."""
    lag = None if bins.lag is None else bins.lag[:, columns]
    nuisance = window.nuisance_of(pixels, binned=True)(columns, lag)
    return Projection(bins.flux[:, columns], bins.weight[:, columns], nuisance)
