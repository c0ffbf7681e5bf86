"""Replaced by `pipeline.store.sums.Reader` and `Look.project_bins`."""

from ...schemas.base import Floats, Ints
from ...stages.search.bins import Sums
from ...stages.search.statistic import Projection
from ..store.sums import Reader
from ..survey.window import Window


def read_bins(window: Window, pixels: Ints) -> tuple[Sums, Floats]:
    return Reader(window).pixels(pixels)


def project_bins(window: Window, pixels: Ints, bins: Sums, columns: Ints) -> Projection:
    return window.look.project_bins(pixels[columns], bins.columns(columns))
