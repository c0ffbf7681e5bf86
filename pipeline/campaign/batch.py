"""One batch of injections, streamed day by day through a scratch survey: the production search."""

import shutil
import uuid
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...schemas.base import Floats
from ...schemas.candidate import Candidate
from ...schemas.catalog import Catalog
from ...schemas.day import DayMap
from ...stages.campaign.scoring import Alerted, Timeline, pixel_flags, recoveries, scaled
from ...stages.campaign.sources import Sources
from ...stages.campaign.synthetic import CampaignSky
from ...stages.search.model import YEAR_DAYS, Significance
from ...stages.sky.astrometry import unit_vectors
from ..cluster import Cluster
from ..store import curves
from ..survey.window import Window
from ..survey.writer import Writer


@dataclass(frozen=True)
class Batch:
    """With no sources, a batch measures what the maps alone raise."""

    sky: CampaignSky
    sources: Sources
    seed: tuple[int, int]
    scratch: Path


def _stream(writer: Writer, days: Iterable[DayMap], catalog: Catalog | None) -> list[Alerted]:
    first: dict[str, tuple[float, Candidate]] = {}
    for day in days:
        alerts = writer.add(day, catalog=catalog).alerts
        new = {alert.id for alert in alerts if alert.alert_type == "initial"}
        first |= {c.id: (day.mjd, c) for c in writer.state.candidates if c.id in new}
    last = {candidate.id: candidate for candidate in writer.state.candidates}
    return [Alerted(*then, last[name]) for name, then in first.items()]


def _background(writer: Writer, false: list[Candidate]) -> dict[str, Floats]:
    window = Window.of(writer.folder, writer.state)
    coverage = sum(day.quality.coverage for day in writer.state.days)
    pixel_days = coverage * writer.folder.grid.n_pixels
    expected = pixel_days * window.bank.false_alarms.rate(window.threshold)
    if writer.folder.grid.kind == "image":  # its false alarms go by the calendar, not by the map
        white = Significance(window.config, window.bank, window.n_observed)
        years = (np.ptp([day.mjd for day in writer.state.days]) + 1) / YEAR_DAYS
        expected = white.per_year(window.threshold) * years
    return {
        "_false": np.array([(c.ra, c.dec, *c.resolution_deg) for c in false]).reshape(-1, 4),
        "_noise": np.array([pixel_days, expected, window.threshold]),
    }


def run_batch(batch: Batch) -> dict[str, Floats]:
    """Columns with a value for each source; those that start with "_" describe the whole batch."""
    sky, columns, rng = batch.sky, batch.sources.columns, np.random.default_rng(batch.seed)
    times = Timeline(sky.mjd, sky.numbers, sky.config.search.window_days)
    given = unit_vectors(columns["ra"], columns["dec"]) if "ra" in columns else None
    grid, icrs = sky.place(rng, len(batch.sources), given)
    unscaled = batch.sources.at(icrs, times.elapsed_days)
    imaging = sky.imaging(grid, unscaled)
    pixels = imaging.brightest_pixels()
    seen_mjy, weight = imaging.light_curves_mjy(pixels), sky.weights(pixels.clip(0))
    injections, rows = scaled(unscaled, columns, seen_mjy, weight, times)

    # A flood of new alerts is the point here, and each is wanted once.
    alerts = sky.config.alerts.model_copy(update={"max_new_per_day": 10**9, "update_factor": 1e300})
    config = sky.config.model_copy(update={"alerts": alerts})
    root = batch.scratch / uuid.uuid4().hex  # Dask may start a task again while it still runs
    try:
        with closing(Writer(root, config, Cluster(workers=0), False)) as writer:
            alerted = _stream(writer, *sky.observe(grid, injections, int(rng.integers(2**62))))
            window = Window.of(writer.folder, writer.state, whole=True)
            in_pixels = None if window.model.filters else sky.imaging(grid, injections)
            found, false = recoveries(alerted, injections, in_pixels, times)
            flags = pixel_flags(pixels, *curves.fetch(window, pixels.clip(0), cached=False))
            return rows | found | flags | _background(writer, false)
    finally:
        shutil.rmtree(root, ignore_errors=True)
