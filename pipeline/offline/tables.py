"""Computed results beside those published by Shikauchi et al. (2021), as rows of text."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ...schemas.afterglow import Physics
from ...schemas.offline import (
    Comparison,
    ModelRate,
    PaperThreshold,
    RateResult,
    RateSettings,
    ThresholdResult,
    ThresholdSettings,
)
from ...schemas.simulation import PAPER_SIGMA_MJY
from ...stages.rates.threshold import PUBLISHED_DOF

# Table 1 as printed, from the pessimistic merger rate to the upper limit.
_PUBLISHED_RATE = {"A": (279, 893, 2225, 10504), "B": (80, 312, 779, 3710)}
_PUBLISHED_FENG = {"A": (229, 1086, 2703, 11407), "B": (107, 418, 1043, 4952)}
_PUBLISHED_OFF_AXIS = {"A": "88%", "B": "98%"}
_SPHERE_DEG2 = 360**2 / math.pi
_SIDE_BY_SIDE = ("Quantity", "Published", "Computed")
_PARAMETERS = {
    "e_iso_erg": "Energy (erg)",
    "density_cm3": "Density (cm⁻³)",
    "jet_angle_deg": "Jet angle (°)",
    "view_angle_deg": "Viewing angle (°)",
}


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    note: str = ""


def markdown(tables: Sequence[Table]) -> str:
    blocks = []
    for table in tables:
        lines = [table.header, ["---"] * len(table.header), *table.rows]
        grid = "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
        blocks += [f"## {table.title}", grid, table.note]
    return "\n\n".join(filter(None, blocks)) + "\n"


def _with_error(value: float | None, error: float | None, scale: float = 1, unit: str = "") -> str:
    if value is None or error is None:
        return "none detected"
    value, error = value * scale, error * scale
    if error <= 1e-3 * value:
        return f"{value:.3g}{unit}" if value < 100 else f"{value:.0f}{unit}"
    if error < 1e-5:
        return f"{value:.2g} ± {error:.1g}{unit}"
    digits = max(0, -math.floor(math.log10(error / 3)))
    return f"{value:.{digits}f} ± {error:.{digits}f}{unit}"


def _departures(settings: RateSettings) -> str:
    given = settings.model_dump(exclude={"physics", "curves", "seed", "paper_scale"})
    default = RateSettings().model_dump() | Physics().model_dump()
    given |= settings.physics.model_dump()
    differences = [f"{name} = {value}" for name, value in given.items() if value != default[name]]
    return f"Settings that are not the paper's: {', '.join(differences)}." if differences else ""


def _forecast(result: RateResult) -> Table:
    """For a survey's own depth and sky, which may be a small part of the paper's."""
    settings, rows = result.settings, []
    for name, model in result.models.items():
        rates = (
            _with_error(model.rate_per_year, model.rate_per_year_error, scale)
            for scale in (1, RateSettings().sky_fraction / settings.sky_fraction)
        )
        rows.append((name, *rates, _PUBLISHED_RATE[name][1]))
    area_deg2 = settings.sky_fraction * _SPHERE_DEG2
    return Table(
        "Afterglows a year at this survey's depth",
        ("Model", "On its own sky", "On half the sky", "The paper's, on half the sky"),
        rows,
        f"It covers {area_deg2:{'.0f' if area_deg2 >= 10 else '.2g'}} square degrees. With drift, "
        f"variables and gaps, its median pixel does as well as white noise of "
        f"{settings.sigma_mjy:.2g} mJy a day; the paper has {PAPER_SIGMA_MJY}. Errors are Monte "
        "Carlo only.",
    )


def rate_tables(result: RateResult) -> list[Table]:
    if result.settings.achieved_sigmas_mjy:
        return [_forecast(result)]
    models = result.models.items()
    headline, table_1, survey = [], [], []
    for name, model in models:
        rate = _with_error(model.rate_per_year, model.rate_per_year_error)
        off_axis = _with_error(model.off_axis_fraction, model.off_axis_fraction_error, 100, "%")
        headline += [
            (f"Model {name}: afterglows a year", _PUBLISHED_RATE[name][1], rate),
            (f"Model {name}: off-axis", _PUBLISHED_OFF_AXIS[name], off_axis),
        ]
        for column, entry in enumerate(model.table.values()):
            table_1.append(
                (
                    name,
                    f"{entry.merger_rate_per_gpc3_year:g}",
                    _PUBLISHED_RATE[name][column],
                    _with_error(entry.rate_per_year, entry.rate_per_year_error),
                    _PUBLISHED_FENG[name][column],
                    _with_error(entry.feng_rate_per_year, entry.feng_rate_per_year_error),
                )
            )
        counts = model.survey
        survey.append(
            (
                name,
                _with_error(counts.older, counts.older_error),
                _with_error(counts.new, counts.new_error),
                f"{model.detection.probability[-1]:.1%}",
            )
        )
    failures = "; ".join(
        f"Model {name}: {model.failed_curves} of {model.curves}" for name, model in models
    )
    return [
        Table(
            "Event rate",
            _SIDE_BY_SIDE,
            headline,
            f"Errors are Monte Carlo only. Failed light curves, counted as undetected: {failures}. "
            f"{_departures(result.settings)}".rstrip(),
        ),
        Table(
            "Afterglows a year (the paper's Table 1)",
            (
                "Model",
                "Mergers/Gpc³/yr",
                "Published",
                "Computed",
                "Feng: published",
                "Feng: computed",
            ),
            table_1,
            "Feng's criterion is read as a flux above three times the receiver noise on some day.",
        ),
        Table(
            f"Sources seen in one search of {result.settings.days} days",
            (
                "Model",
                "From the 5 years before",
                "From during it",
                "Detected at the distance limit",
            ),
            survey,
        ),
        Table(
            "Median jet: all, and detected",
            (
                "Quantity",
                *(f"{name}, {kind}" for name, _ in models for kind in ("all", "detected")),
            ),
            [
                (label, *(cell for _, model in models for cell in _medians(model, parameter)))
                for parameter, label in _PARAMETERS.items()
            ],
        ),
    ]


def _medians(model: ModelRate, parameter: str) -> list[str]:
    spread = model.distributions[parameter]
    middle = spread.quantile.index(0.5)
    return [f"{row[middle]:.3g}" if row else "-" for row in (spread.intrinsic, spread.detected)]


def comparison_tables(comparison: Comparison) -> list[Table]:
    rows = []
    for choice, shifts in comparison.choices.items():
        row: list[object] = [choice]
        for shift in shifts.values():
            row.append(_with_error(shift.rate_per_year, shift.rate_per_year_error))
            row.append(_with_error(shift.factor, shift.factor_error))
        rows.append([*row, sum(shift.failed_curves for shift in shifts.values())])
    header = ("Choice", "A, a year", "Factor", "B, a year", "Factor", "Failed curves")
    return [Table("One choice at a time", header, rows, _departures(comparison.settings))]


def threshold_tables(result: ThresholdResult) -> list[Table]:
    streaming, noise, at = result.streaming, result.noise, f"ln Λ {result.settings.ln_lambda:g}"
    tables = [_paper_table(result.paper, result.settings)] if result.paper else []
    daily = [
        (f"False alarms in one look at {at}", f"{streaming.false_alarms_in_one_look:.2g}"),
        (f"False alarms a year at {at}, looking daily", f"{streaming.false_alarms_per_year:.2g}"),
        (f"ln Λ for {streaming.target_per_year:g} a year", f"{streaming.ln_lambda_threshold:.1f}"),
    ]
    samples = [
        (f"Declination {dec:g}°", "", f"{sigma:.4f}", f"{time_s:.0f}")
        for dec, sigma, time_s in zip(
            noise.dec_deg, noise.sigma_mjy, noise.integration_time_s, strict=True
        )
        if dec % 20 == 0
    ]
    means = [
        (
            "Mean over declination",
            PAPER_SIGMA_MJY,
            noise.mean_sigma_mjy,
            noise.mean_integration_time_s,
        ),
        ("Mean over area", "", noise.area_mean_sigma_mjy, noise.area_mean_integration_time_s),
    ]
    return [
        *tables,
        Table(
            "The streaming search",
            ("Quantity", "Computed"),
            daily,
            f"For {streaming.templates} templates of {streaming.window_days} days, and white "
            f"Gaussian noise in {result.settings.pixels} independent pixels.",
        ),
        Table(
            "A day's noise (the paper's Appendix B)",
            ("Where", "Published σ (mJy)", "Computed σ (mJy)", "Time in beam (s)"),
            [*samples, *((a, b, f"{sigma:.4f}", f"{time_s:.0f}") for a, b, sigma, time_s in means)],
        ),
    ]


def _paper_table(paper: PaperThreshold, settings: ThresholdSettings) -> Table:
    trials, error, rank = paper.noise_trials, paper.rate_error, paper.rank
    rows = [
        (
            f"2 ln Λ in {trials.trials} trials of noise",
            "χ², 1 d.o.f.",
            f"mean {trials.mean_rho_squared:.4f}, KS p = {trials.ks_p_value:.2f}",
        ),
        ("Degrees of freedom", PUBLISHED_DOF, paper.n_dof),
        (
            f"ln Λ for a false-alarm probability of {paper.target_probability:g}",
            "19.1 (3σ)",
            f"{paper.ln_lambda_threshold:.2f} "
            f"({paper.ln_lambda_threshold_published_dof:.2f} with {PUBLISHED_DOF} d.o.f.)",
        ),
        (
            f"False-alarm probability at ln Λ {settings.ln_lambda:g}",
            "0.0027 (at 19.1)",
            f"{paper.false_alarm_probability:.2g}",
        ),
        (
            "ln Λ of the least error in the rate",
            "about 19",
            f"{error.best_ln_lambda:g} ({min(error.fractional_error):.1%})",
        ),
        *(
            (f"Model {name}: rate with d.o.f. ÷ 10, × 10", "under 5%", f"{a:+.1%}, {b:+.1%}")
            for name, (a, b) in paper.tenfold_dof_rate_change.items()
        ),
    ]
    others = ", ".join(f"{value} at {match}" for match, value in rank.by_match.items())
    note = (
        f"The degrees of freedom are {rank.rule} ({rank.fragments} fragments; {others}). "
        f"Failed light curves: {rank.failed_curves + paper.failed_curves}."
    )
    return Table("The paper's threshold: one look at one year", _SIDE_BY_SIDE, rows, note)
