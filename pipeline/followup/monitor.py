"""Forced photometry at listed positions, detection or not."""

from collections.abc import Sequence

import numpy as np

from ...schemas.candidate import Candidate
from ...schemas.catalog import Source
from ...schemas.errors import SlowglowError
from ...schemas.followup import Monitored
from ...stages.sky.astrometry import unit_vectors, vectors_of
from ...stages.sky.beam import offsets_deg
from ..survey.photometry import light_curves
from ..survey.snapshot import Snapshot


def _pixel(snapshot: Snapshot, source: Source) -> int | None:
    try:
        return snapshot.pixel_of(source.ra, source.dec)
    except SlowglowError:
        return None


def _candidates_at(sources: Sequence[Source], candidates: Sequence[Candidate]) -> list[str | None]:
    """For each source, the nearest candidate that the survey cannot tell apart from it."""
    if not candidates:
        return [None] * len(sources)
    places = vectors_of(candidates)
    resolution = np.array([one.resolution_deg for one in candidates]).T
    found = []
    for source in sources:
        offsets = np.array(offsets_deg(places, unit_vectors(source.ra, source.dec)))
        distance = np.hypot(*offsets / resolution)
        found.append(candidates[int(distance.argmin())].id if distance.min() <= 1 else None)
    return found


def measure(snapshot: Snapshot, sources: Sequence[Source]) -> list[Monitored]:
    pixels = [_pixel(snapshot, source) for source in sources]
    inside = np.array(sorted({pixel for pixel in pixels if pixel is not None}), np.int64)
    found = light_curves(snapshot.folder, snapshot.state, inside) if len(inside) else []
    curves = {curve.pixel: curve for curve in found}
    near = _candidates_at(sources, snapshot.state.candidates)
    results = []
    for source, pixel, candidate in zip(sources, pixels, near, strict=True):
        curve = None if pixel is None else curves[pixel]
        detected = curve is not None and curve.ln_lambda >= snapshot.window.threshold
        results.append(
            Monitored(**vars(source), detected=detected, candidate=candidate, light_curve=curve)
        )
    return results
