"""A campaign's results: the summary, the table of injections, and the figure."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...schemas.campaign import SHAPES, Background, Bin, CampaignResult
from ...stages.campaign.summary import Rows, efficiency, fraction, half_point, median, volume
from ..followup.export import to_csv
from ..plots.light_curve import save

SUMMARY, TABLE, FIGURE = "summary.json", "injections.csv", "campaign.png"
_SHAPE_NAMES = (*SHAPES, "tabulated")
_FLAGS = {
    "recovered",
    "masked",
    "confused",
    "single_day",
    "retracted",
    "in_ellipse",
    "first_in_ellipse",
}
_AXES = {
    "ideal_snr": "Ideal S/N",
    "peak_flux_mjy": "Peak flux (mJy)",
    "change_mjy": "Change of flux (mJy)",
    "distance_mpc": "Distance (Mpc)",
    "dec": "Declination (deg)",
}


def _open_sky(rows: Rows) -> Rows:
    kept = rows["masked"] + rows["confused"] == 0
    return {name: values[kept] for name, values in rows.items()}


def summarise(
    rows: Rows,
    days: int,
    threshold: float,
    background: Background,
    offline_gpc3: float | None,
    sky_fraction: float,
) -> CampaignResult:
    usable = _open_sky(rows)
    found, snr, shape = usable["recovered"] > 0, usable["ideal_snr"], usable["shape"]
    young = found & (usable["merger_day"] >= 0)
    return CampaignResult(
        injected=len(rows["recovered"]),
        **{name: int(rows[name].sum()) for name in ("recovered", "masked", "confused")},
        days=days,
        ln_lambda_threshold=threshold,
        snr_50=half_point(snr, found),
        above_snr_9=fraction(found[snr >= 9]),
        snr_50_by_shape={
            _SHAPE_NAMES[int(code)]: half_point(snr[shape == code], found[shape == code])
            for code in np.unique(shape)
        },
        efficiency=efficiency(usable, found),
        median_days_to_alert=median((usable["alert_day"] - usable["merger_day"])[young]),
        alerted_before_peak=fraction((usable["alert_day"] < usable["peak_day"])[young]),
        median_error_arcmin=median(usable["error_arcmin"]),
        ellipse_coverage=fraction(usable["in_ellipse"][found] > 0),
        first_ellipse_coverage=fraction(usable["first_in_ellipse"][found] > 0),
        median_amplitude_ratio=median(usable["amplitude_ratio"]),
        single_day_recovered=int(rows["single_day"].sum()),
        single_day_snr_50=half_point(snr, usable["single_day"] > 0),
        volume=None
        if offline_gpc3 is None
        else volume(rows, offline_gpc3, sky_fraction, threshold),
        background=background,
    )


def _table(rows: Rows, names: Sequence[str] | None) -> str:
    columns: dict[str, Sequence[object]] = {"id": range(1, len(rows["shape"]) + 1)}
    if names:
        columns["name"] = [names[int(curve)] for curve in rows["curve"]]
    for name, values in rows.items():
        cast = int if name in _FLAGS else lambda value: float(f"{value:.9g}")
        columns[name] = [cast(value) if np.isfinite(value) else None for value in values.tolist()]
    columns["shape"] = [_SHAPE_NAMES[int(code)] for code in rows["shape"]]
    del columns["curve"]
    return to_csv(
        columns,
        (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)),
    )


def _draw_bins(axes: Axes, bins: list[Bin], label: str) -> None:
    value = np.array([one.efficiency.value for one in bins], float)
    bars = np.abs(np.array([one.efficiency.interval for one in bins]).T - value)
    centres = [
        np.sqrt(b.low * b.high)
        if b.low > 0 and axes.get_xscale() == "log"
        else (b.low + b.high) / 2
        for b in bins
    ]
    axes.errorbar(centres, value, bars, fmt="o-", ms=3, lw=1, label=label)


def _figure(rows: Rows, result: CampaignResult) -> Figure:
    figure, usable = Figure(figsize=(12, 6.5), layout="constrained"), _open_sky(rows)
    *curves, delay, error = figure.subplots(2, 3).ravel()
    single = efficiency(usable, usable["single_day"] > 0)
    unwanted = "change_mjy" if "distance_mpc" in result.efficiency else "distance_mpc"
    shown = {name: label for name, label in _AXES.items() if name != unwanted}
    for axes, (name, label) in zip(curves, shown.items(), strict=True):
        if name not in result.efficiency:
            axes.set_axis_off()
            continue
        logarithmic = name not in ("distance_mpc", "dec") and len(result.efficiency[name]) > 1
        axes.set(
            xlabel=label,
            ylabel="Share of injections recovered",
            ylim=(-0.03, 1.03),
            xscale="log" if logarithmic else "linear",
        )
        _draw_bins(axes, result.efficiency[name], "slowglow")
        _draw_bins(axes, single[name], "7σ in one day")
    if result.efficiency:
        curves[0].legend(frameon=False)
    found = usable["recovered"] > 0
    young = found & (usable["merger_day"] >= 0)
    delay.hist((usable["alert_day"] - usable["merger_day"])[young], 25)
    delay.set(xlabel="Days from merger to alert", ylabel="Mergers during the run")
    for inside, label, colour in ((1, "inside its 90% ellipse", "C0"), (0, "outside", "C3")):
        chosen = found & (usable["in_ellipse"] == inside)
        error.plot(
            usable["ideal_snr"][chosen],
            usable["error_arcmin"][chosen],
            ".",
            ms=3,
            c=colour,
            label=label,
        )
    scale = "log" if found.any() else "linear"
    error.set(xlabel="Ideal S/N", ylabel="Position error (arcmin)", xscale=scale, yscale=scale)
    error.legend(loc="upper right")
    figure.suptitle(
        f"{result.recovered} of {result.injected} injections recovered in {result.days} days"
    )
    return figure


def write(folder: Path, rows: Rows, result: CampaignResult, names: Sequence[str] | None) -> None:
    (folder / TABLE).write_text(_table(rows, names), encoding="utf-8", newline="")
    save(_figure(rows, result), folder / FIGURE)
    (folder / SUMMARY).write_text(result.model_dump_json(indent=2))
