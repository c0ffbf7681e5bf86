"""The demonstration: a small synthetic sky, streamed, scored and drawn."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...schemas.config import Config
from ...schemas.grid import RingGrid
from ...schemas.simulation import (
    BASIC_FAULTS,
    AfterglowSettings,
    ChimeSettings,
    SkyKind,
    SkySettings,
    chime_patch,
)
from ...stages.search.scoring import true_source
from ...stages.simulation.draw import draw_injections
from ...stages.simulation.run import Run
from ...stages.simulation.telescopes import make_sky
from ...stages.sky.astrometry import separation_deg, unit_vectors
from ..cluster import Cluster
from ..simulation.stream import add_days
from ..survey.snapshot import Snapshot
from .demo_figure import draw

_GAUSSIAN_GRID = RingGrid(
    n_ra=240, ra_start_deg=150, ra_step_deg=360 / 2048, el=tuple(np.arange(-96, 32) * 2 / 511)
)
_CHIME_GRID = chime_patch(n_ra=192, n_el=16)
_PICTURE = "demo.png"


@dataclass(frozen=True)
class Recovery:
    """One injected afterglow, and the candidate that it raised, if any."""

    ra: float
    dec: float
    change_mjy: float
    ideal_snr: float
    id: str | None
    max_ln_lambda: float | None
    offset_arcmin: float | None


@dataclass(frozen=True)
class DemoResult:
    """An afterglow is found if it was alerted and is not vetoed. Any other alerted is false."""

    injected: int
    found: int
    false: int
    alerts: int
    picture: str
    afterglows: list[Recovery]


def _sky(kind: SkyKind, days: int, seed: int) -> Run:
    if kind in ("quiet", "lively"):
        settings = SkySettings(
            chime=ChimeSettings(), grid=_CHIME_GRID, days=days, seed=seed, sky=kind
        )
        afterglows = AfterglowSettings.suited_to(settings, count=8, min_separation_beams=4)
    else:
        faults, snr = (frozenset(), (5, 80)) if kind == "paper" else (BASIC_FAULTS, (15, 200))
        settings = SkySettings(grid=_GAUSSIAN_GRID, days=days, seed=seed, sky=kind, faults=faults)
        afterglows = AfterglowSettings(count=20, snr_range=snr, min_separation_beams=6)
    return make_sky(settings, draw_injections(settings, afterglows))


def run_demo(folder: Path, cluster: Cluster, days: int, seed: int, kind: SkyKind) -> DemoResult:
    """The paper's sky gets the paper's statistic, and every other the default search."""
    sky = _sky(kind, days, seed)
    add_days(folder, sky, cluster, Config(plain=kind == "paper"))

    snapshot, truth = Snapshot.of(folder.absolute()), sky.injections
    told = [candidate for candidate in snapshot.candidates() if candidate.n_alerts]
    standing = [candidate for candidate in told if candidate.state != "vetoed"]
    source, rows, ideal_snr = true_source(standing, truth.vectors).tolist(), [], sky.ideal_snr()
    for i in np.argsort(-ideal_snr).tolist():
        match = standing[source.index(i)] if i in source else None
        offset = match and separation_deg(truth.vectors[i], unit_vectors(match.ra, match.dec))
        rows.append(
            Recovery(
                ra=float(truth.ra_deg[i]),
                dec=float(truth.dec_deg[i]),
                change_mjy=float(np.ptp(truth.flux_mjy[i])),
                ideal_snr=float(ideal_snr[i]),
                id=match.id if match else None,
                max_ln_lambda=match.max_ln_lambda if match else None,
                offset_arcmin=None if offset is None else 60 * float(offset),
            )
        )
    draw(snapshot, sky, standing, folder / _PICTURE)
    return DemoResult(
        injected=len(rows),
        found=sum(row.id is not None for row in rows),
        false=int(np.count_nonzero(true_source(told, truth.vectors) < 0)),
        alerts=snapshot.state.n_alerts,
        picture=str(folder / _PICTURE),
        afterglows=rows,
    )
