"""A survey as it stood at one commit. Reading takes no lock and changes nothing."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from ...schemas.candidate import Candidate, Detection
from ...schemas.curve import LightCurve
from ...schemas.survey import Status
from ...stages.search.background import unalerted, vetted
from ...stages.search.statistic import Matches
from ...stages.search.timeline import numbered, waiting
from ..cluster import Cluster
from ..store import curves
from ..store.folder import Folder
from ..store.ledger import Ledger, State
from . import photometry
from .context import with_verdicts
from .tiles import batch_search
from .window import Window

_DEPTH_SAMPLE = 256
"""Pixels: enough for a median, and few enough that `status` stays quick."""


def _median(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None and np.isfinite(value)]
    return float(np.median(known)) if known else None


@dataclass(frozen=True)
class Snapshot:
    folder: Folder
    state: State

    @staticmethod
    def of(root: Path) -> "Snapshot":
        folder, state = Ledger(root).load()
        return Snapshot(folder, with_verdicts(folder, state))

    @cached_property
    def window(self) -> Window:
        return Window.of(self.folder, self.state)

    @property
    def warmup_days_left(self) -> int:
        config = self.state.config
        if self.window.days or not self.window.model.calibrated:
            return 0
        return max(config.calibration.warmup_days - len(waiting(self.state.days)), 1)

    def status(self) -> Status:
        state, window, grid = self.state, self.window, self.folder.grid
        days, numbers = numbered(state.days)
        figures = [state.days[day.slot].quality for day in window.days]
        raw_sigma = _median([quality.raw_sigma_mjy for quality in figures])
        sample = np.unique(np.random.default_rng(0).integers(grid.n_pixels, size=_DEPTH_SAMPLE))
        sigma = _median([q.sigma_mjy for q in figures]) if window.model.calibrated else raw_sigma
        if window.model.filters and window.days:
            sigma = _median(photometry.daily_sigma_mjy(window, sample).tolist())
        daily = window.model.geometry.image is None  # no image is due between two visits
        states = Counter(candidate.state for candidate in state.candidates)
        return Status(
            days=len(days),
            first_mjd=days[0].mjd if days else None,
            last_mjd=days[-1].mjd if days else None,
            missing_days=int(np.ptp(numbers)) + 1 - len(days) if days and daily else 0,
            days_set_aside=sum(day.set_aside is not None for day in days),
            warmup_days_left=self.warmup_days_left,
            grid=str(grid),
            plain=state.config.plain,
            simulated=any(day.simulated for day in days),
            format_version=state.format_version,
            window_days=state.config.search.window_days,
            ln_lambda_threshold=window.threshold,
            false_alarms_per_year=window.false_alarms_per_year(window.threshold),
            candidates={name: states[name] for name in ("active", "faded", "vetoed")},
            alerts=state.n_alerts,
            alerts_held=state.n_held,
            sigma_mjy=sigma,
            raw_sigma_mjy=raw_sigma,
            advice=window.planes.advice(),
            afterglow_limit_mjy=_median(photometry.afterglow_limits_mjy(window, sample).tolist()),
        )

    def candidates(self) -> list[Candidate]:
        """Strongest first. Those no longer tracked daily get today's ln Λ from the cube."""
        window, candidates = self.window, list(self.state.candidates)
        stale = [i for i, candidate in enumerate(candidates) if not window.tracks(candidate)]
        if stale:
            pixels = np.array([candidates[i].pixel for i in stale])
            today = window.look.confirm(pixels, *curves.fetch(window, pixels)).ln_lambda.tolist()
            for i, value in zip(stale, today, strict=True):
                candidates[i] = candidates[i].model_copy(update={"ln_lambda": value})
        return sorted(candidates, key=lambda candidate: -candidate.ln_lambda)

    def search(self, cluster: Cluster) -> list[Detection]:
        from .detections import detect  # brings in SciPy

        if not self.window.days:
            return []
        cluster.require(Ledger(self.folder.root).path)
        matches = Matches.join(cluster.map(partial(batch_search, self.window), self.folder.tiles))
        found = detect(self.window, matches, cluster, self.state.catalog, streaming=False)
        new = unalerted(found, self.state.candidates)
        return vetted(self.window.model, found, new, self.window.background)

    def pixel_of(self, ra: float, dec: float, *, lower_transit: bool = False) -> int:
        mjd = photometry.latest_mjd(self.state)
        return photometry.pixel_of(self.folder, ra, dec, mjd, lower=lower_transit)

    def light_curve(self, ra: float, dec: float, *, lower_transit: bool = False) -> LightCurve:
        pixel = self.pixel_of(ra, dec, lower_transit=lower_transit)
        return photometry.light_curves(self.folder, self.state, np.array([pixel]), [(ra, dec)])[0]
