"""The demonstration's picture."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from ...schemas.base import Floats
from ...schemas.candidate import Candidate
from ...stages.simulation.chime_faults import relative_weights
from ...stages.simulation.chime_sky import ChimeSky
from ...stages.simulation.run import Run
from ...stages.sky.astrometry import angles_deg
from ...stages.sky.geometry import geometry_of
from ..plots.light_curve import draw_light_curve, save
from ..store import curves
from ..survey.photometry import best_fits
from ..survey.snapshot import Snapshot

_CURVES = 4


def _mesh(sky: Run) -> list[Floats]:
    """Each pixel's ICRS RA and dec in mid-run."""
    grid, geometry = sky.settings.grid, geometry_of(sky.settings.grid)
    middle = float(np.median(sky.mjd))
    icrs = geometry.to_icrs(geometry.directions(np.arange(grid.n_pixels)), middle)
    return [angle.reshape(grid.shape) for angle in angles_deg(icrs)]


def _draw_found(axes: Axes, snapshot: Snapshot, sky: Run, told: list[Candidate]) -> None:
    window, grid, truth = snapshot.window, sky.settings.grid, sky.injections
    pixels = np.arange(grid.n_pixels)
    snr = window.look.confirm(pixels, *curves.fetch(window, pixels)).snr.reshape(grid.shape)
    image = axes.pcolormesh(*_mesh(sky), snr, norm=PowerNorm(0.7, 1, 12), cmap="magma")
    axes.figure.colorbar(image, ax=axes, label="S/N of the best template", extend="max", pad=0.01)
    axes.scatter(truth.ra_deg, truth.dec_deg, s=150, c="none", edgecolors="w", label="injected")
    ra, dec = [one.ra for one in told], [one.dec for one in told]
    axes.scatter(ra, dec, s=330, c="none", marker="s", edgecolors="springgreen", label="alerted")
    axes.invert_xaxis()
    axes.set(xlabel="RA (deg)", ylabel="Dec (deg)")
    axes.set_title(f"The search after {len(window.days)} days", loc="left")
    style = {"facecolor": "0.2", "labelcolor": "w", "markerscale": 0.5}
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2, **style)


def _draw_day(axes: Axes, sky: ChimeSky) -> None:
    flux_jy = sky.true_sky_mjy(0).mean(axis=(0, 1)) / 1e3
    scale = PowerNorm(0.6, *np.quantile(flux_jy, [0.01, 0.998]))
    image = axes.pcolormesh(*_mesh(sky), flux_jy, norm=scale, cmap="cividis")
    axes.figure.colorbar(image, ax=axes, label="Jy/beam", extend="max", pad=0.01)
    axes.invert_xaxis()
    axes.set(ylabel="Dec (deg)")
    axes.set_title("The first day's map, band-averaged", loc="left")


def _draw_response(axes: Axes, sky: ChimeSky) -> None:
    east_deg = np.linspace(-3, 3, 601)
    shares = sky.imaging.along_ra(east_deg)
    for mhz, share in zip(sky.mhz[[0, -1]], shares[[0, -1]], strict=True):
        axes.plot(east_deg, share, lw=0.7, alpha=0.7, label=f"{mhz:.0f} MHz")
    axes.plot(east_deg, shares.mean(axis=0), "k", label="all channels")
    axes.legend(frameon=False, fontsize=8)
    axes.set(xlabel="East of the source (deg)", ylabel="Share of its flux")
    axes.set_title("CHIME's response to one source", loc="left")


def _draw_channels(axes: Axes, sky: ChimeSky) -> None:
    days, count = range(sky.settings.days), sky.mhz.size
    weights = np.array(
        [relative_weights(sky.settings, d, count).mean(axis=(1, 2, 3)) for d in days]
    )
    weights[[sky.is_missing(day) for day in days]] = np.nan
    image = axes.pcolormesh(np.array(days), sky.mhz, weights.T, vmin=0, cmap="viridis")
    axes.figure.colorbar(image, ax=axes, label="Weight", pad=0.02)
    axes.set(xlabel="Day (white: missing)", ylabel="MHz")
    axes.set_title("Channels change every day", loc="left")


def draw(snapshot: Snapshot, sky: Run, told: list[Candidate], path: Path) -> None:
    """``told`` are the alerted candidates that stand, strongest first."""
    figure = Figure(figsize=(13, 9 if isinstance(sky, ChimeSky) else 7), layout="constrained")
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=(1.9, 1))[0]
    if isinstance(sky, ChimeSky):
        panels = left.subplot_mosaic("rc;dd;ff", height_ratios=(1, 1.3, 1.7))
        _draw_response(panels["r"], sky)
        _draw_channels(panels["c"], sky)
        _draw_day(panels["d"], sky)
        _draw_found(panels["f"], snapshot, sky, told)
    else:
        _draw_found(left.subplots(), snapshot, sky, told)

    active = [candidate for candidate in told if candidate.state == "active"]
    spread = np.linspace(0, len(active) - 1, min(len(active), _CURVES)).round().astype(int)
    shown, rows = [active[i] for i in spread], right.add_gridspec(_CURVES, 1)
    fits = best_fits(snapshot.window, np.array([one.pixel for one in shown], np.int64))
    for row, (candidate, fit) in enumerate(zip(shown, fits, strict=True)):
        axes, curve = right.add_subplot(rows[row]), fit.light_curve
        time = np.array(curve.mjd) - sky.mjd[0]
        flux, model = np.array([curve.flux_mjy, curve.model_mjy]) - fit.baseline_mjy
        draw_light_curve(axes, time, flux, np.array(curve.sigma_mjy))
        axes.plot(time, model, color="C1", label="best template", zorder=3)
        axes.set_title(f"{candidate.id}, ln Λ = {candidate.ln_lambda:.0f}", fontsize=10)
        axes.set(ylabel="mJy", xlabel="Day" if row == len(shown) - 1 else "")
        if row == 0:
            axes.legend(frameon=False, fontsize=8)
    save(figure, path)
