"""The paper's figures, drawn from computed results. Each is named by its number in the paper."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...schemas.offline import NoiseModel, PaperThreshold, RateResult, ThresholdResult

_COLOURS = {"A": "#0072b2", "B": "#d55e00"}
_DISTRIBUTIONS = {
    "e_iso_erg": ("figure4_energy", "Isotropic kinetic energy (erg)", "log"),
    "density_cm3": ("figure5_density", "Density (cm⁻³)", "log"),
    "jet_angle_deg": ("figure6_jet_angle", "Jet half-opening angle (°)", "linear"),
    "view_angle_deg": ("figure7_view_angle", "Viewing angle (°)", "linear"),
}


def _panels(n: int) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(5.5 * n, 4), layout="constrained")
    panels = [figure.add_subplot(1, n, index + 1) for index in range(n)]
    for axes in panels:
        axes.grid(alpha=0.25)
    return figure, panels


def threshold_figures(result: ThresholdResult) -> dict[str, Figure]:
    figures = {}
    if result.paper:
        figures["figure1_noise"] = _noise_trials(result.paper)
        figures["figure2_threshold"] = _threshold(result.paper)
        figures["appendix_a_svd"] = _singular_values(result.paper)
    return figures | {"appendix_b_noise": _noise_model(result.noise)}


def rate_figures(result: RateResult) -> dict[str, Figure]:
    figures = {"figure3_distance": _detection(result)}
    for parameter, (name, label, scale) in _DISTRIBUTIONS.items():
        figures[name], (axes,) = _panels(1)
        for model, rate in result.models.items():
            spread, colour = rate.distributions[parameter], _COLOURS[model]
            if parameter == "jet_angle_deg":
                axes.plot(spread.intrinsic, spread.quantile, ":", c=colour, label=f"{model}, all")
            elif model == "A":
                axes.plot(spread.intrinsic, spread.quantile, ":", c="black", label="All")
            if spread.detected:
                axes.plot(spread.detected, spread.quantile, c=colour, label=f"{model}, detected")
        axes.set(xlabel=label, xscale=scale, ylabel="Cumulative share", ylim=(0, 1))
        axes.legend()
    return figures


def _detection(result: RateResult) -> Figure:
    figure, panels = _panels(len(result.models))
    for axes, (model, rate) in zip(panels, result.models.items(), strict=True):
        found, colour = rate.detection, _COLOURS[model]
        axes.plot(found.distance_mpc, found.probability, c=colour, label="Likelihood test")
        axes.plot(
            found.distance_mpc, found.feng_probability, "--", c=colour, label="Feng criterion"
        )
        axes.set(title=f"Model {model}", xlabel="Comoving distance (Mpc)", ylabel="P(detection)")
        axes.set(xlim=(0, result.settings.max_distance_mpc), ylim=(0, 1))
        axes.legend()
    return figure


def _noise_trials(paper: PaperThreshold) -> Figure:
    figure, (axes,) = _panels(1)
    trials = paper.noise_trials
    edges = np.array(trials.ln_lambda_edges)
    per_count = 1 / (trials.trials * np.diff(edges))
    axes.stairs(trials.counts * per_count, edges, label=f"{trials.trials:,} trials of noise")
    centres = (edges[1:] + edges[:-1]) / 2
    axes.plot(centres, trials.expected_counts * per_count, "k--", label="χ², one degree of freedom")
    axes.set(xlabel="ln Λ", ylabel="P(ln Λ | noise)", yscale="log")
    axes.legend()
    return figure


def _threshold(paper: PaperThreshold) -> Figure:
    figure, (left, right) = _panels(2)
    curve = paper.rate_error
    left.semilogy(curve.ln_lambda, curve.false_alarm_probability)
    left.set(ylabel="False-alarm probability, whole sky")
    right.plot(curve.ln_lambda, 100 * np.array(curve.fractional_error))
    least = 100 * min(curve.fractional_error)
    right.plot(curve.best_ln_lambda, least, "k*", markersize=10, label="Least error")
    right.set(ylabel="Error in a year's count, Model A (%)", ylim=(0, 3 * least))
    label = f"p = {paper.target_probability:g} at ln Λ = {paper.ln_lambda_threshold:.2f}"
    for axes in (left, right):
        axes.axvline(paper.ln_lambda_threshold, c="black", ls="--", lw=1, label=label)
        axes.set(xlabel="Threshold in ln Λ")
        axes.legend()
    return figure


def _singular_values(paper: PaperThreshold) -> Figure:
    figure, (axes,) = _panels(1)
    values = paper.rank.singular_values
    axes.semilogy(range(1, len(values) + 1), values, "o-")
    axes.axvline(paper.n_dof + 0.5, c="black", ls="--", lw=1, label=f"{paper.n_dof} are kept")
    axes.set(xlabel="Vector", ylabel="Singular value / largest", xticks=range(1, len(values), 2))
    axes.legend()
    return figure


def _noise_model(noise: NoiseModel) -> Figure:
    figure, (left, right) = _panels(2)
    left.semilogy(noise.dec_deg, noise.integration_time_s)
    left.set(xlabel="Declination (°)", ylabel="Time in the beam each day (s)")
    right.plot(noise.dec_deg, noise.sigma_mjy)
    right.axhline(noise.area_mean_sigma_mjy, c="black", ls="--", lw=1, label="Mean over area")
    right.set(xlabel="Declination (°)", ylabel="Daily σ (mJy)", ylim=(0, None))
    right.legend()
    return figure
