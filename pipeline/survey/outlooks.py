"""The outlooks of the candidates that have one."""

from collections.abc import Sequence

import numpy as np

from ...schemas.candidate import Candidate
from ...schemas.curve import Outlook
from ...stages.search.statistic import blocks
from .photometry import best_fits
from .window import Window


def is_detected(window: Window, candidate: Candidate) -> bool:
    """Whether it is above the threshold now. Otherwise the best template may fit only noise."""
    return window.tracks(candidate) and candidate.ln_lambda >= window.threshold


def outlooks_of(window: Window, candidates: Sequence[Candidate]) -> dict[str, Outlook | None]:
    """Of those that are above the threshold."""
    detected = sorted((c for c in candidates if is_detected(window, c)), key=lambda c: c.pixel)
    outlooks: dict[str, Outlook | None] = {}
    for part in blocks(len(detected), 1024):
        fits = best_fits(window, np.array([one.pixel for one in detected[part]]))
        outlooks |= {one.id: fit.outlook for one, fit in zip(detected[part], fits, strict=True)}
    return outlooks
