"""One batch of injections, streamed day by day through a scratch survey: the production search."""

import shutil
import uuid
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...schemas.base import Floats
from ...schemas.candidate import Candidate
from ...schemas.day import DayMap
from ...schemas.grid import Grid
from ...stages.campaign.sources import Sources
from ...stages.campaign.summary import single_day_hits
from ...stages.search.localise import outside_ellipse
from ...stages.search.scoring import true_source
from ...stages.search.statistic import reciprocal
from ...stages.simulation.injections import Injections, Injector, best_window_snr
from ...stages.sky.astrometry import angles_deg, separation_deg, unit_vectors
from ..cluster import Cluster
from ..survey import curves
from ..survey.window import Window
from ..survey.writer import Writer
from .skies import SurveySky, SyntheticSky


@dataclass(frozen=True)
class Batch:
    """With no sources, a batch measures what the maps alone raise."""

    sky: SyntheticSky | SurveySky
    sources: Sources
    seed: tuple[int, int]
    scratch: Path


def _inject(batch: Batch, rng: np.random.Generator) -> tuple[Grid, Injections, dict[str, Floats]]:
    sky, columns, config = batch.sky, batch.sources.columns, batch.sky.config
    given = unit_vectors(columns["ra"], columns["dec"]) if "ra" in columns else None
    grid, icrs = sky.place(rng, len(batch.sources), given)
    flux = batch.sources.flux_mjy(sky.mjd - sky.mjd[0])
    injections = Injections(*angles_deg(icrs), flux, columns["merger_day"])

    injector = Injector(injections, grid, config.beam, sky.mjd)
    pixels = injector.brightest_pixels()
    seen, weight = np.zeros((2, len(flux), int(sky.numbers[-1]) + 1))
    seen[:, sky.numbers.astype(int)] = injector.light_curves_mjy(pixels)
    weight[:, sky.numbers.astype(int)] = sky.weights(pixels.clip(0))
    snr = best_window_snr(seen, weight, config.search.window_days)
    scale = (
        columns["wanted_snr"] * reciprocal(snr) if "wanted_snr" in columns else np.ones(len(snr))
    )
    rows = {
        "ra": injections.ra_deg,
        "dec": injections.dec_deg,
        "ideal_snr": snr * scale,
        "peak_flux_mjy": flux.max(axis=1) * scale,
        "peak_day": (sky.mjd - sky.mjd[0])[flux.argmax(axis=1)],
        "beam_response": seen.sum(axis=1) * reciprocal(flux.sum(axis=1)),
        "pixel": pixels.astype(float),
    }
    return grid, replace(injections, flux_mjy=flux * scale[:, None]), rows


def _stream(writer: Writer, days: Iterable[DayMap]) -> dict[str, tuple[float, Candidate]]:
    """The time of each candidate's first alert, and the candidate as it then was."""
    first: dict[str, tuple[float, Candidate]] = {}
    for day in days:
        new = {alert.id for alert in writer.add(day).alerts if alert.alert_type == "initial"}
        first |= {c.id: (day.mjd, c) for c in writer.state.candidates if c.id in new}
    return first


def _miss(found: list[Candidate], truth: Floats) -> tuple[Floats, Floats]:
    """Arcminutes from the truth, and whether the ellipse holds it."""
    vectors = unit_vectors(np.array([c.ra for c in found]), np.array([c.dec for c in found]))
    ellipses = np.array([c.ra_dec_error for c in found]).reshape(-1, 3)
    inside = ~outside_ellipse(vectors, ellipses, truth)
    return 60 * separation_deg(vectors, truth), inside.astype(float)


def _score(
    batch: Batch,
    writer: Writer,
    injections: Injections,
    pixels: Floats,
    first: dict[str, tuple[float, Candidate]],
) -> dict[str, Floats]:
    now, alerted, sky = {c.id: c for c in writer.state.candidates}, list(first.values()), batch.sky
    source = true_source([now[name] for name in first], injections.vectors)
    alert_day = np.array([mjd for mjd, _ in alerted]) - sky.mjd[0]
    source[(source >= 0) & (alert_day < np.append(injections.merger_day, 0)[source])] = -1  # noise
    hit, earliest = np.unique(source, return_index=True)
    hit, earliest = hit[hit >= 0], earliest[hit >= 0].tolist()
    then = [alerted[i][1] for i in earliest]
    last = [now[candidate.id] for candidate in then]

    # The true change of flux in each candidate's own pixel, over the window of its last detection.
    own = np.full(len(injections), -1)
    own[hit] = [candidate.pixel for candidate in last]
    seen = Injector(injections, writer.folder.grid, sky.config.beam, sky.mjd).light_curves_mjy(own)[
        hit
    ]
    age = np.array([candidate.last_detected_mjd for candidate in last])[:, None] - sky.mjd
    inside = (age > -1e-3) & (age < sky.config.search.window_days)
    change = np.where(inside, seen, 0).max(axis=1) - np.where(inside, seen, np.inf).min(axis=1)

    values = {
        "alert_day": alert_day[earliest],
        "max_ln_lambda": np.array([candidate.max_ln_lambda for candidate in last]),
        "retracted": np.array([candidate.state == "vetoed" for candidate in last]),
        "amplitude_ratio": np.array([c.peak_flux_mjy for c in last]) * reciprocal(change),
    }
    for prefix, found in (("", last), ("first_", then)):
        names = (f"{prefix}error_arcmin", f"{prefix}in_ellipse")
        values |= dict(zip(names, _miss(found, injections.vectors[hit]), strict=True))
    rows: dict[str, Floats] = {name: np.full(len(injections), np.nan) for name in values}
    for name, column in values.items():
        rows[name][hit] = column

    window = Window.of(writer.folder, writer.state, whole=True)
    flux, weight = curves.fetch(window, pixels.astype(int).clip(0), cached=False)
    false = [now[name] for name, index in zip(first, source, strict=True) if index < 0]
    window = Window.of(writer.folder, writer.state)
    pixel_days = (
        float(sum(day.quality.coverage for day in writer.state.days)) * writer.folder.grid.n_pixels
    )
    return rows | {
        "recovered": np.isfinite(rows["alert_day"]).astype(float),
        "masked": (((weight > 0).sum(axis=0) <= 0.5 * len(weight)) | (pixels < 0)).astype(float),
        "single_day": (single_day_hits(flux, weight.astype(float)) & (pixels >= 0)).astype(float),
        "_false": np.array([(c.ra, c.dec, *c.resolution_deg) for c in false]).reshape(-1, 4),
        "_noise": np.array(
            [
                pixel_days,
                pixel_days * window.bank.false_alarms.rate(window.threshold),
                window.threshold,
            ]
        ),
    }


def run_batch(batch: Batch) -> dict[str, Floats]:
    """Columns with a value for each source; those that start with "_" describe the whole batch."""
    rng = np.random.default_rng(batch.seed)
    grid, injections, rows = _inject(batch, rng)
    # A flood of new alerts is the point here, and each is wanted once.
    config = batch.sky.config
    alerts = config.alerts.model_copy(update={"max_new_per_day": 10**9, "update_factor": 1e300})
    root = batch.scratch / uuid.uuid4().hex  # Dask may start a task again while it still runs
    try:
        with closing(
            Writer(root, config.model_copy(update={"alerts": alerts}), Cluster(workers=0), False)
        ) as writer:
            first = _stream(writer, batch.sky.days(grid, injections, int(rng.integers(2**62))))
            pixels = rows.pop("pixel")
            return rows | _score(batch, writer, injections, pixels, first)
    finally:
        shutil.rmtree(root, ignore_errors=True)
