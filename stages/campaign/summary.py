"""From a table of injections to efficiencies, volumes and merger rates."""

from collections.abc import Mapping

import numpy as np
from scipy import optimize, stats

from ...schemas.base import Bools, Floats
from ...schemas.campaign import MERGER_RATE_GPC3_YR, Bin, Fraction, MergerRate, Volume
from ..afterglow.model import MAX_AGE_DAYS
from ..rates.volume import detection_probability
from ..search.statistic import reciprocal

Rows = Mapping[str, Floats]
_SNR_EDGES = np.array([0, 3, 4, 5, 5.5, 6, 6.5, 7, 8, 9, 12, 15, 20, 30, 50, 100, 300])


def fraction(yes: Bools) -> Fraction:
    k, n = int(yes.sum()), len(yes)
    low = stats.beta.ppf(0.05, k, n - k + 1) if k else 0.0
    high = stats.beta.ppf(0.95, k + 1, n - k) if k < n else 1.0
    return Fraction(count=k, of=n, value=k / n if n else None, interval=(low, high))


def median(values: Floats) -> float | None:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if known.size else None


def half_point(snr: Floats, found: Bools) -> float | None:
    """Where the efficiency first reaches a half, by isotonic regression; None if it never does.

    No form is assumed, because on a real sky the efficiency need not rise to 1.
    """
    order = np.argsort(snr, kind="stable")
    if found.all() or not found.any():
        return None
    fitted = optimize.isotonic_regression(found[order].astype(float))
    starts, level = fitted.blocks[:-1], fitted.x[fitted.blocks[:-1]]
    centres = np.array([np.median(part) for part in np.split(snr[order], starts[1:])])
    if not level[0] < 0.5 <= level[-1]:
        return None
    above = int(np.argmax(level >= 0.5))
    # The flat ends of the curve reach far from the step, so their nearer edges stand for them.
    centres[0], centres[-1] = snr[order][starts[1] - 1], snr[order][starts[-1]]
    return float(np.interp(0.5, level[above - 1 : above + 1], centres[above - 1 : above + 1]))


def efficiency(rows: Rows, found: Bools) -> dict[str, list[Bin]]:
    """Against each quantity that the injections have."""
    curves = {}
    for name in ("ideal_snr", "peak_flux_mjy", "change_mjy", "distance_mpc", "dec"):
        if name not in rows or not len(values := rows[name]):
            continue
        if name == "ideal_snr":
            edges = np.append(_SNR_EDGES[values.max() >= _SNR_EDGES], values.max())
        else:
            edges = np.unique(np.quantile(values, np.linspace(0, 1, 11)))
        edges = np.resize(edges, max(len(edges), 2))
        index = np.searchsorted(edges[1:-1], values, side="right")
        curves[name] = [
            Bin(low=edges[i], high=edges[i + 1], efficiency=fraction(found[index == i]))
            for i in np.unique(index)
        ]
    return curves


def volume(rows: Rows, offline_gpc3: float, sky_fraction: float, ln_lambda: float) -> Volume:
    """Masked injections count as missed, because that sky is part of the footprint."""

    def total(terms: Floats) -> tuple[float, float]:
        return float(terms.sum()), float(terms.std() * np.sqrt(len(terms)))

    weight, found = rows["weight_gpc3_yr"], rows["recovered"]
    old = weight * (rows["merger_day"] < 0) * 365.25 / MAX_AGE_DAYS
    (sensitive, error), (exposure, exposure_error) = total(old * found), total(weight * found)
    centred_snr = rows["ideal_snr"] * reciprocal(rows["beam_response"])
    centred, off = (
        old @ detection_probability(s, ln_lambda) for s in (centred_snr, rows["ideal_snr"])
    )
    return Volume(
        sensitive_volume_gpc3=sensitive,
        error_gpc3=error,
        offline_gpc3=offline_gpc3,
        offline_off_centre_gpc3=offline_gpc3 * off / centred if centred else 0.0,
        sky_fraction=sky_fraction,
        exposure_gpc3_yr=sky_fraction * exposure,
        exposure_error_gpc3_yr=sky_fraction * exposure_error,
        expected_in_run=MERGER_RATE_GPC3_YR * sky_fraction * exposure,
        expected_per_year=MERGER_RATE_GPC3_YR * sky_fraction * sensitive,
    )


def merger_rate(detections: int, exposure_gpc3_yr: float, confidence: float) -> MergerRate:
    """Garwood's exact Poisson interval, or for no detection the one-sided limit."""
    tail = (1 - confidence) / (2 if detections else 1)
    lower = stats.gamma.ppf(tail, detections) if detections else 0.0
    rate, lower, upper = (
        np.array([detections, lower, stats.gamma.isf(tail, detections + 1)]) / exposure_gpc3_yr
    )
    return MergerRate(
        detections=detections, confidence=confidence, rate=rate, lower=lower, upper=upper
    )


def single_day_hits(flux: Floats, weight: Floats, sigmas: float = 7.0) -> Bools:
    """Whether any day, shape (days, pixels), stands so far above the mean of those before it."""
    flux = flux - (flux * weight).sum(axis=0) * reciprocal(weight.sum(axis=0))
    total, moment = (np.cumsum(values, axis=0)[:-1] for values in (weight, weight * flux))
    precision = weight[1:] * total * reciprocal(weight[1:] + total)
    excess = (flux[1:] - moment * reciprocal(total)) * np.sqrt(precision)
    return np.asarray((excess > sigmas).any(axis=0))
