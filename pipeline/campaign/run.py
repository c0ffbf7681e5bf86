"""Running a campaign: drawing its sources, sharing them out in batches, and resuming."""

import json
import shutil
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...schemas.afterglow import Physics
from ...schemas.base import Floats
from ...schemas.campaign import Background, CampaignResult, CampaignSettings
from ...schemas.config import FREE_SECTIONS
from ...schemas.errors import SlowglowError
from ...stages.afterglow.model import MAX_AGE_DAYS, LightCurves
from ...stages.afterglow.population import Jets, draw_jets
from ...stages.campaign.scoring import confused
from ...stages.campaign.sources import TABULATED, Sources, ladder, population
from ...stages.campaign.synthetic import CampaignSky, share_out, synthetic_sky
from ...stages.rates.volume import sensitive_volume_gpc3
from ...stages.sky.astrometry import unit_vectors
from ..bank.curves import compute_curves
from ..cluster import Cluster
from ..process.progress import log, track
from ..store.files import digest, write_whole
from ..store.lock import locked
from ..store.npz import read_npz, write_npz
from ..survey.snapshot import Snapshot
from . import report
from .batch import Batch, run_batch
from .survey_sky import SurveyField, SurveySky
from .table import UserSources, read_sources

_RECORD = "campaign.json"
_INJECTIONS, _CHIME_INJECTIONS = 2000, 120
_FIELD_BATCHES = 20
"""A small field holds few injections at a time, so by default it gets only so many batches."""
_MAX_JETS = 8192


def _from_table(
    user: UserSources,
    n: int,
    days: int,
    rng: np.random.Generator,
    curves_of: Callable[[Jets], LightCurves],
) -> Sources:
    """The table's sources in turn, at random times unless it gives them."""
    turn = np.arange(n) % len(user.names)
    columns = {
        "shape": np.full(n, float(TABULATED if user.jets is None else 0)),
        "curve": turn.astype(float),
        "merger_day": rng.uniform(0.03, 0.75, n) * (days - 1),
    } | {name: values[turn] for name, values in user.columns.items()}
    jets = None if user.jets is None else curves_of(user.jets)
    return Sources(columns, jets, user.curves)


def _draw(
    settings: CampaignSettings,
    sky: CampaignSky,
    user: UserSources | None,
    cluster: Cluster,
    cache: Path | None,
) -> Sources:
    rng, days = np.random.default_rng(settings.seed), int(sky.numbers[-1]) + 1
    usual = _CHIME_INJECTIONS if settings.chime else _INJECTIONS
    field = sky if isinstance(sky, SurveyField) else None
    if field:
        usual = min(usual, _FIELD_BATCHES * field.batch_size)

    def curves_of(jets: Jets) -> LightCurves:
        return compute_curves(cluster, jets, field.physics if field else Physics(), cache)

    n = settings.injections or (len(user.names) if user else usual)
    if user is not None:
        return _from_table(user, n, days, rng, curves_of)
    if settings.sources == "ladder":
        jets = draw_jets(rng, min(n, 256))
        curves = curves_of(jets) if "jet" in settings.shapes else None
        return ladder(rng, n, days, settings, curves)
    jets = draw_jets(rng, int(np.clip(n, 256, _MAX_JETS)), "B" if settings.sources == "B" else "A")
    return population(
        rng, n, days, sky.sigma_mjy, jets, curves_of(jets), field.visits if field else None
    )


def _claim(folder: Path, record: dict[str, object]) -> None:
    """Note what the campaign is, or refuse a folder that holds anything else."""
    path, record = folder / _RECORD, json.loads(json.dumps(record))
    if not path.exists():
        if others := sorted(p.name for p in folder.iterdir() if not p.name.startswith(".")):
            raise SlowglowError(f"{folder}: it already holds {others[0]}; use an empty folder")
        write_whole(path, [json.dumps(record, indent=2).encode()], folder, durable=True)
        return
    try:
        earlier = dict(json.loads(path.read_text()))
    except (ValueError, TypeError):
        raise SlowglowError(f"{path}: not a campaign's record; use another folder") from None
    if changed := [name for name in record if earlier.get(name) != record[name]]:
        raise SlowglowError(
            f"{folder}: it holds a campaign with a different {changed[0]!r}; repeat the same "
            "options to resume it, or use another folder"
        )


def _run_batches(folder: Path, batches: list[Batch], cluster: Cluster) -> list[dict[str, Floats]]:
    paths, results = [folder / "batches" / f"{i}.npz" for i in range(len(batches))], {}
    for i, path in enumerate(paths):
        try:
            results[i] = read_npz(path)
        except (FileNotFoundError, ValueError):
            continue
    if results:
        log.info("resuming: %d of %d batches are done", len(results), len(batches))
    todo = [i for i in range(len(batches)) if i not in results]
    done = cluster.imap(run_batch, (batches[i] for i in todo))
    for i, result in zip(todo, track(done, "Batches", len(todo)), strict=True):
        write_npz(paths[i], result)
        results[i] = result
    return [results[i] for i in range(len(batches))]


def run_campaign(
    folder: Path,
    settings: CampaignSettings,
    cluster: Cluster,
    survey: Path | None = None,
    table: Path | None = None,
    cache: Path | None = None,
) -> CampaignResult:
    """Run or resume a campaign, and write its table, summary and figure into ``folder``."""
    folder, user = folder.absolute(), None if table is None else read_sources(table)
    sky = synthetic_sky(settings)
    record = settings.model_dump(mode="json") | {"table": table and digest([table.read_bytes()])}
    if survey is not None:
        if folder.resolve().is_relative_to(survey.resolve()):
            raise SlowglowError(f"{folder}: it lies inside the survey; use another folder")
        snapshot = Snapshot.of(survey.absolute())
        sky = own = SurveySky.of(snapshot, settings.days, _slots_at_start(folder, snapshot))
        record["search"] = snapshot.state.config.model_dump(mode="json", exclude=set(FREE_SECTIONS))
        record["survey"] = digest(day.digest.encode() for day in own.records)
        record["catalog"] = own.catalog
        record["survey_slots"] = own.n_slots
    elif not sky.config.plain and len(sky.mjd) < 2 * sky.config.calibration.warmup_days:
        raise SlowglowError("the calibrated search needs --days of at least twice its warm-up")
    with locked(folder / ".lock", f"{folder}: another process is running this campaign"):
        _claim(folder, record)
        cluster.require(folder, writable=True)
        sources, scratch = _draw(settings, sky, user, cluster, cache), folder / "scratch"
        columns = sources.columns
        icrs = unit_vectors(columns["ra"], columns["dec"]) if "ra" in columns else None
        shares = share_out(sky, len(sources), icrs) + [np.empty(0, np.int64)] * (survey is not None)
        batches = [
            Batch(sky, sources[share], (settings.seed, i + 1), scratch)
            for i, share in enumerate(shares)
        ]
        shutil.rmtree(scratch, ignore_errors=True)
        results = _run_batches(folder, batches, cluster)
        shutil.rmtree(scratch, ignore_errors=True)

        order = np.argsort(np.concatenate(shares))
        names = [name for name in results[0] if not name.startswith("_")]
        rows = sources.columns | {
            name: np.concatenate([r[name] for r in results])[order] for name in names
        }
        noise = results[-1:] if survey is not None else results
        false = np.concatenate([result["_false"] for result in noise])
        rows["confused"] = confused(rows, false[: len(false) * (survey is not None)])
        rows["recovered"] *= 1 - rows["confused"]
        threshold, offline = float(results[0]["_noise"][2]), None
        if "weight_gpc3_yr" in rows and sources.jets is not None:
            ages = (np.arange(16) + np.random.default_rng(0).random((len(sources.jets), 16))) / 16
            days = min(int(sky.numbers[-1]) + 1, sky.config.search.window_days)
            offline = float(
                sensitive_volume_gpc3(
                    sources.jets, ages * MAX_AGE_DAYS, days, sky.sigma_mjy, threshold
                ).mean()
            )
        pixel_days, expected, _ = np.sum([result["_noise"] for result in noise], axis=0)
        background = Background(
            false_candidates=len(false), gaussian_expected=expected, pixel_days=pixel_days
        )
        result = report.summarise(
            rows, len(sky.mjd), threshold, background, offline, sky.sky_fraction
        )
        report.write(folder, rows, result, user.names if user else None)
    return result


def _slots_at_start(folder: Path, snapshot: Snapshot) -> int:
    """A survey goes on growing, so a resumed campaign keeps to the days that it began with."""
    try:
        return int(json.loads((folder / _RECORD).read_text())["survey_slots"])
    except (OSError, ValueError, KeyError, TypeError):
        return len(snapshot.state.days)
