"""Figures of light curves."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...schemas.base import Floats
from ...schemas.curve import LightCurve
from ...schemas.errors import SlowglowError

_POINTS = 36


def draw_light_curve(axes: Axes, time: Floats, flux_mjy: Floats, sigma_mjy: Floats) -> None:
    """Each day; and where there are many, weighted means that let a faint source show."""
    width = int(np.ptp(time) // _POINTS) if len(time) else 0
    if width < 2:
        axes.errorbar(time, flux_mjy, sigma_mjy, fmt="o", ms=3, lw=0.8, label="daily")
        return
    axes.plot(time, flux_mjy, ".", color="0.75", ms=3, label="daily")
    group, weight = np.unique((time - time[0]) // width, return_inverse=True)[1], sigma_mjy**-2
    total = np.bincount(group, weight)
    x, y = (np.bincount(group, weight * values) / total for values in (time, flux_mjy))
    axes.errorbar(x, y, total**-0.5, fmt="o", ms=3, lw=0.8, label=f"{width}-day means")


def save(figure: Figure, path: Path) -> None:
    try:
        figure.savefig(path, dpi=130, format=path.suffix[1:].lower() or "png")
    except (ValueError, RuntimeError):
        raise SlowglowError(f"{path}: cannot draw that format; use .png, .pdf or .svg") from None


def plot_light_curve(curve: LightCurve, path: Path) -> None:
    figure, baseline = Figure(figsize=(8, 4.5), layout="constrained"), curve.baseline_mjy or 0.0
    axes = figure.subplots()
    time, flux, sigma = map(np.array, (curve.mjd, curve.flux_mjy, curve.sigma_mjy))
    draw_light_curve(axes, time, flux - baseline, sigma)
    axes.axhline(0, color="0.4", lw=0.6)
    axes.ticklabel_format(useOffset=False)
    axes.set_xlabel("MJD")
    axes.set_ylabel(f"Flux less the steady {baseline:.3f} mJy (mJy)")
    axes.set_title(f"RA {curve.ra:.4f}°, dec {curve.dec:+.4f}°: ln Λ = {curve.ln_lambda:.1f}")
    axes.legend(frameon=False)
    save(figure, path)
