"""A light curve as a notebook wants it. Astropy and matplotlib are loaded on first use."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .base import Floats, Model
from .tables import Column, table_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 36
"""About so many means fit across a figure."""


def draw_light_curve(axes: "Axes", time: Floats, flux_mjy: Floats, sigma_mjy: Floats) -> None:
    """Each day; and where there are many, weighted means that let a faint source show."""
    width = int(np.ptp(time) // _POINTS) if len(time) else 0
    if width < 2 or len(time) < 2 * _POINTS:
        axes.errorbar(time, flux_mjy, sigma_mjy, fmt="o", ms=3, lw=0.8, label="each map")
        return
    axes.plot(time, flux_mjy, ".", color="0.75", ms=3, label="each map")
    group, weight = np.unique((time - time[0]) // width, return_inverse=True)[1], sigma_mjy**-2
    total = np.bincount(group, weight)
    x, y = (np.bincount(group, weight * values) / total for values in (time, flux_mjy))
    axes.errorbar(x, y, total**-0.5, fmt="o", ms=3, lw=0.8, label=f"{width}-day means")


class CurveViews(Model):
    """The base of a model with the daily lists ``mjd``, ``flux_mjy`` and ``sigma_mjy``."""

    def to_table(self) -> Any:
        """An ``astropy.table.Table`` with units and a row a day. Other fields are its ``meta``."""
        values, fields = self.model_dump(), type(self).model_fields
        daily = {name: values.pop(name) for name in fields if isinstance(values[name], list)}
        rows = [dict(zip(daily, row, strict=True)) for row in zip(*daily.values(), strict=True)]
        table = table_of({name: Column(float, fields[name].description) for name in daily}, rows)
        table.meta |= {name: value for name, value in values.items() if value is not None}
        return table

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draw it, with the best fit if it has one, on these matplotlib axes or on new ones."""
        if axes is None:
            from matplotlib import pyplot

            axes = pyplot.subplots(figsize=(8, 4.5), layout="constrained")[1]
        own = vars(self)
        time, flux, sigma = (np.array(own[name]) for name in ("mjd", "flux_mjy", "sigma_mjy"))
        steady = own.get("baseline_mjy") or min(own.get("model_mjy", ()), default=0.0)
        draw_light_curve(axes, time, flux - steady, sigma)
        if "model_mjy" in own:
            axes.plot(time, np.array(own["model_mjy"]) - steady, zorder=3, label="best template")
        axes.axhline(0, color="0.4", lw=0.6)
        axes.ticklabel_format(useOffset=False)
        axes.set_xlabel("MJD")
        axes.set_ylabel(f"Flux less the steady {steady:.3f} mJy (mJy)")
        if "ln_lambda" in own:
            axes.set_title("RA {ra:.5f}°, dec {dec:+.5f}°: ln Λ = {ln_lambda:.1f}".format(**own))
        axes.legend(frameon=False)
        return axes
