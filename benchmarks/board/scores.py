"""Holding what a search gave against the truth."""

import numpy as np
from astropy.coordinates import angular_separation, position_angle

AGREEING_PULL = 1.5
"""A light curve agrees with its errors if the rms of its residuals is at most this many σ."""

HEADINGS = ("Found", "False", "Retracted", "Stated", "Rms, mJy", "Within 1.3", "Agree", "CPU, s")


def _nearest(truth, ra, dec):
    """The afterglow within the radius of a position, or -1."""
    away = np.degrees(angular_separation(*map(np.radians, (truth["ra"], truth["dec"], ra, dec))))
    return int(away.argmin()) if away.size and away.min() <= truth["radius_deg"] else -1


def _residuals(curve, mjd, true_mjy):
    """The rms in mJy and in σ, once a constant is taken out. An empty curve is infinitely bad."""
    if len(curve["mjd"]) < 2:
        return np.inf, np.inf
    maps = np.abs(np.subtract.outer(curve["mjd"], mjd)).argmin(axis=1)
    left, sigma = curve["flux_mjy"] - true_mjy[maps], np.array(curve["sigma_mjy"])
    left -= np.average(left, weights=sigma**-2)
    return np.sqrt(np.mean(left**2)), np.sqrt(np.mean((left / sigma) ** 2))


def _curve_errors(truth, curves):
    """Shape (afterglows, 2).

    With a Gaussian beam a survey may give a source's flux or its pixel's, so the better is taken.
    """
    tables = [
        [_residuals(c, truth["mjd"], true) for c, true in zip(curves, truth[name], strict=True)]
        for name in ("flux_mjy", "pixel_mjy")
        if name in truth
    ]
    return np.reshape(min(tables, key=lambda t: np.ma.masked_invalid(t).sum()), (-1, 2))


def _in_ellipse(one, ra, dec):
    major, minor, angle = np.radians(one["ra_dec_error"])
    ends = np.radians([one["ra"], one["dec"], ra, dec])
    turn = position_angle(*ends).rad - angle
    return angular_separation(*ends) * np.hypot(np.cos(turn) / major, np.sin(turn) / minor) <= 1


def of_slowglow(truth, outcome, least_ln_lambda=0):
    """An afterglow is found if it was alerted and stands. Any other alerted candidate is false."""
    alerted = [one for one in outcome["alerted"] if one["alerted_ln_lambda"] >= least_ln_lambda]
    found, false, retracted = {}, [], set()
    for one in sorted(alerted, key=lambda one: -one["max_ln_lambda"]):
        source = _nearest(truth, one["ra"], one["dec"])
        if source >= 0 and source not in found and one["state"] != "vetoed":
            found[source] = one
        else:
            false.append(one)
            retracted.add(source)
    status, listed = outcome["status"], outcome.get("modulations")
    change = np.ptp(truth["flux_mjy"], axis=1)
    details = {
        "missed sizes": np.delete(truth["size"], [*found]).round(1).tolist(),
        "false": [
            [round(one["ra"], 3), round(one["dec"], 3), round(one["max_ln_lambda"]), *one["vetoes"]]
            for one in false
        ],
        "flux over truth": [round(one["peak_flux_mjy"] / change[i], 2) for i, one in found.items()],
        "inside ellipse": sum(
            bool(_in_ellipse(one, truth["ra"][i], truth["dec"][i])) for i, one in found.items()
        ),
    } | {name: status[name] for name in ("sigma_mjy", "afterglow_limit_mjy", "days_set_aside")}
    if listed is not None:
        ratios = [round(listed.get(name, 0) / m, 2) for name, m in truth["variables"].tolist()]
        details["modulation over truth"] = ratios
    return {
        "found": np.isin(np.arange(len(change)), [*found]),
        "false": len(false),
        "retracted": len(retracted - {-1, *found}),
        "stated": status["false_alarms_per_year"],
        "curves": _curve_errors(truth, outcome["curves"]),
        "details": details,
    }


def of_trap(truth, outcome):
    """An afterglow is found if it was extracted once. TraP's other sources stand as false."""
    pairs = [(_nearest(truth, ra, dec), source) for ra, dec, source in outcome["extracted"]]
    others = {source for _, source in pairs} - {source for near, source in pairs if near >= 0}
    found = np.isin(np.arange(len(truth["ra"])), [near for near, _ in pairs])
    return {"found": found, "false": len(others)}


def pooled(bins, scores):
    """The cells under `HEADINGS`, for the scores of some seeds."""
    found, size = (np.concatenate([one[name] for one in scores]) for name in ("found", "size"))
    parts, left = [], np.ones(len(size), bool)
    for label, least in bins.items():
        own, left = left & (size >= least), left & (size < least)
        parts.append(f"{found[own].sum()}/{own.sum()} {label}".strip())
    cells = [", ".join(parts), "+".join(str(one["false"]) for one in scores), *["-"] * 5]
    if "curves" in scores[0]:
        cells[2] = str(sum(one["retracted"] for one in scores))
        cells[3] = f"{sum(one['stated'] or 0 for one in scores):.2g}"
        rms, pull = np.concatenate([one["curves"] for one in scores]).T
        if rms.size:
            shares = np.mean(rms <= 1.3), np.mean(pull <= AGREEING_PULL)
            cells[4:] = f"{np.median(rms):.3g}", *(f"{share:.0%}" for share in shares)
    return [*cells, f"{np.mean([one['cpu_s'] for one in scores]):.0f}"]
