"""The order in which a run takes its files."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

import numpy as np

from ...stages.search.timeline import day_label
from ...stages.sky.geometry import geometry_of
from ...stages.sky.pixels import same_grid
from ..survey.admission import SAME_BAND_RATIO
from ..survey.writer import Writer
from .maps import MapHeader

_VOTERS = 200
"""So many images are enough to tell which field and band most of them have."""


def by_day(headers: Iterable[MapHeader]) -> list[list[MapHeader]]:
    """By date. The images of one date go together, and any other map alone."""

    def day(header: MapHeader) -> object:
        return day_label(header.grid, header.mjd) if header.grid.kind == "image" else header.path

    return [list(group) for _, group in groupby(sorted(headers, key=lambda h: h.mjd), day)]


def in_order(writer: Writer, headers: Sequence[MapHeader]) -> Iterator[list[MapHeader]]:
    """`by_day`, but so that one stray map among many does not decide what a new survey takes."""
    left = by_day(headers)
    usual = {header.path for header in _usual(headers)} if left and not writer.exists else set()
    for group in [group for group in left if any(header.path in usual for header in group)]:
        if not writer.exists:
            left.remove(group)
            yield sorted(group, key=lambda header: header.path not in usual)
    yield from left


def _usual(headers: Sequence[MapHeader]) -> list[MapHeader]:
    """Those of the commonest grid and band. Of two that are as common, the earlier wins."""
    headers = sorted(headers, key=lambda header: header.mjd)
    kinds = Counter("image" if header.grid.kind == "image" else header.grid for header in headers)
    if isinstance(grid := kinds.most_common(1)[0][0], str):
        return _usual_images([header for header in headers if header.grid.kind == "image"])
    fitting = [header for header in headers if same_grid(header.grid, grid)]
    band = Counter(header.range_mhz for header in fitting).most_common(1)[0][0]
    return [header for header in fitting if header.range_mhz == band]


def _usual_images(headers: Sequence[MapHeader]) -> list[MapHeader]:
    """Those that share a field and a band with at least two thirds as many as any other does."""
    fields = np.array([_field(header) for header in headers])
    ours, theirs = fields[:, None], fields[:: 1 + len(fields) // _VOTERS]
    apart = np.linalg.norm(ours[..., :3] - theirs[..., :3], axis=-1)
    other_band = np.abs(np.log(ours[..., 4] / theirs[..., 4])) > np.log(SAME_BAND_RATIO)
    votes = ((apart < ours[..., 3] + theirs[..., 3]) & ~other_band).sum(axis=1)
    return [one for one, own in zip(headers, votes, strict=True) if 3 * own >= 2 * votes.max()]


def _field(header: MapHeader) -> tuple[float, ...]:
    """An image's centre as a unit vector, its half width in radians, and its frequency or NaN."""
    image = geometry_of(header.grid).image
    assert image is not None
    area_deg2 = abs(np.linalg.det(image.projection.degrees_per_pixel)) * image.n_pixels
    mhz = header.range_mhz[0] if header.range_mhz else np.nan
    return (*image.projection.centre, np.radians(np.sqrt(area_deg2) / 2), mhz)
