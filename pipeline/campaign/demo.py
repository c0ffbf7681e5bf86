"""The demonstration: a year of a small synthetic sky, streamed, scored and drawn."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from ...schemas.candidate import Candidate
from ...schemas.config import Config
from ...schemas.grid import RingGrid
from ...schemas.simulation import BASIC_FAULTS, AfterglowSettings, SkySettings
from ...stages.search.scoring import true_source
from ...stages.simulation.draw import draw_injections
from ...stages.simulation.sky import Sky
from ...stages.sky.astrometry import angles_deg, separation_deg, unit_vectors
from ...stages.sky.pixels import directions, to_icrs
from ..cluster import Cluster
from ..library.survey import Survey
from ..plots.light_curve import draw_light_curve, save
from ..process.progress import track
from ..store import curves
from ..survey.photometry import best_fits
from ..survey.snapshot import Snapshot

_GRID = RingGrid(
    n_ra=240, ra_start_deg=150, ra_step_deg=360 / 2048, el=tuple(np.arange(-96, 32) * 2 / 511)
)
_PICTURE = "demo.png"


@dataclass(frozen=True)
class Recovery:
    """One injected afterglow, and the candidate that it raised, if any."""

    ra: float
    dec: float
    ideal_snr: float
    id: str | None
    max_ln_lambda: float | None
    offset_arcmin: float | None


@dataclass(frozen=True)
class DemoResult:
    injected: int
    found: int
    false: int
    alerts: int
    picture: str
    afterglows: list[Recovery]


def run_demo(
    folder: Path, cluster: Cluster, days: int, seed: int, kind: Literal["paper", "realistic"]
) -> DemoResult:
    """The paper's sky gets the paper's statistic, and a realistic one the default search."""
    ideal = kind == "paper"
    faults = frozenset() if ideal else BASIC_FAULTS
    settings = SkySettings(grid=_GRID, days=days, seed=seed, sky=kind, faults=faults)
    snr_range = (5.0, 80.0) if ideal else (15.0, 200.0)
    afterglows = AfterglowSettings(count=20, snr_range=snr_range, min_separation_beams=6)
    sky = Sky(settings, draw_injections(settings, afterglows))
    with Survey(folder, Config(plain=ideal), cluster) as survey:
        for number in track(range(days), "Streaming days", days):
            if (day := sky.day(number)) is not None:
                survey.add(day)

    snapshot = Snapshot.of(folder.absolute())
    told = [candidate for candidate in snapshot.candidates() if candidate.n_alerts]
    source, truth = true_source(told, sky.injections.vectors).tolist(), sky.injections
    rows, ideal_snr = [], sky.ideal_snr()
    for i in np.argsort(-ideal_snr).tolist():
        match = told[source.index(i)] if i in source else None
        offset = match and separation_deg(truth.vectors[i], unit_vectors(match.ra, match.dec))
        rows.append(
            Recovery(
                ra=float(truth.ra_deg[i]),
                dec=float(truth.dec_deg[i]),
                ideal_snr=float(ideal_snr[i]),
                id=match.id if match else None,
                max_ln_lambda=match.max_ln_lambda if match else None,
                offset_arcmin=None if offset is None else 60 * float(offset),
            )
        )
    _draw(snapshot, sky, told, folder / _PICTURE)
    found = sum(row.id is not None for row in rows)
    return DemoResult(
        len(rows), found, source.count(-1), snapshot.state.n_alerts, str(folder / _PICTURE), rows
    )


def _draw_sky(axes: Axes, snapshot: Snapshot, sky: Sky, told: list[Candidate]) -> None:
    window, pixels = snapshot.window, np.arange(_GRID.n_pixels)
    snr = window.look.confirm(pixels, *curves.fetch(window, pixels)).snr.reshape(_GRID.shape)
    icrs = to_icrs(_GRID, directions(_GRID, pixels), float(np.median(sky.mjd)))
    mesh = (angle.reshape(_GRID.shape) for angle in angles_deg(icrs))
    image = axes.pcolormesh(*mesh, snr, norm=PowerNorm(0.7, 1, 12), cmap="magma")
    axes.figure.colorbar(image, ax=axes, label="S/N of the best template", extend="max", pad=0.01)
    truth = sky.injections
    axes.scatter(truth.ra_deg, truth.dec_deg, s=150, c="none", edgecolors="w", label="injected")
    ra, dec = [one.ra for one in told], [one.dec for one in told]
    axes.scatter(ra, dec, s=330, c="none", marker="s", edgecolors="springgreen", label="alerted")
    axes.invert_xaxis()
    axes.set(xlabel="RA (deg)", ylabel="Dec (deg)")
    axes.set_title(f"After {len(window.days)} days", loc="left")
    axes.legend(
        loc="lower right",
        bbox_to_anchor=(1, 0.99),
        ncols=2,
        facecolor="0.2",
        labelcolor="w",
        markerscale=0.5,
    )


def _draw(snapshot: Snapshot, sky: Sky, told: list[Candidate], path: Path) -> None:
    figure = Figure(figsize=(13, 7), layout="constrained")
    panels = figure.add_gridspec(4, 2, width_ratios=(1.7, 1))
    _draw_sky(figure.add_subplot(panels[:, 0]), snapshot, sky, told)
    best = told[:4]
    fits = best_fits(snapshot.window, np.array([one.pixel for one in best], np.int64))
    for row, (candidate, fit) in enumerate(zip(best, fits, strict=True)):
        axes, curve = figure.add_subplot(panels[row, 1]), fit.light_curve
        time = np.array(curve.mjd) - sky.mjd[0]
        flux, model = np.array([curve.flux_mjy, curve.model_mjy]) - fit.baseline_mjy
        draw_light_curve(axes, time, flux, np.array(curve.sigma_mjy))
        axes.plot(time, model, color="C1", label="best template", zorder=3)
        axes.set_title(f"{candidate.id}, ln Λ = {candidate.ln_lambda:.0f}", fontsize=10)
        axes.set(ylabel="mJy", xlabel="Day" if row == len(best) - 1 else "")
        if row == 0:
            axes.legend(frameon=False, fontsize=8)
    save(figure, path)
