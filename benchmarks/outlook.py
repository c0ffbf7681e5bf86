"""How often the outlook is right, for shapes that are in no family of the bank.

python benchmarks/outlook.py [SEED] [SOURCES]

The outlook's constants were set on seeds below 200.
"""

import sys
import time

import numpy as np

from slowglow.pipeline.bank.files import load_bank
from slowglow.stages.search.outlook import describe
from slowglow.stages.search.statistic import Projection, best_matches, ideal_snr
from slowglow.stages.search.trend import Cleaned

SNR = (30, 300)
TIMESCALE_DAYS = (25, 300)
SURVEY_DAYS = (365, 365, 180, 90)
MISSING = 0.1
CLEAR_CHANGE = 0.2
"""A source is clearly rising or fading if it changes by this share from 15 days before today to 15
days after, moves that way in both halves, and is above a tenth of its peak so far."""

SHAPES = {
    "supernova": lambda u: u**-0.8 * np.exp(-0.8 / 2.4 * u**-2.4),
    "log-normal": lambda u: np.exp(-(np.log(u) ** 2) / 0.72),
    "gamma": lambda u: u**2 * np.exp(-2 * u),
    "sharp disruption": lambda u: np.minimum(u**1.5, u ** (-5 / 3)),
    "triangle": lambda u: np.maximum(np.minimum(u, 1.5 - u / 2), 0),
    "two humps": lambda u: (
        3 * u * np.exp(-3 * u) + 0.5 * np.exp(-((u - 2) ** 2) / 0.4) * np.tanh(u)
    ),
    "plateau": lambda u: np.minimum(4 * u, 1) ** 0.5 * np.exp(-np.maximum(u - 1, 0)),
    "top hat": lambda u: 1.0 * (u < 1),
    "GW170817": lambda u: (1.92 * u**-3.096 + 0.86 * u**6.912) ** (-1 / 3.6),
    "fast flare": lambda u: np.exp(-u) - np.exp(-11 * u),
}
IN_THE_BANK = ("GW170817", "fast flare")


def draw(rng, name, days, n):
    """True fluxes, shape (n, days + 30), with the weights and the starting days."""
    start = rng.uniform(-0.15, 0.97, (n, 1)) * days
    scale = np.exp(rng.uniform(*np.log(TIMESCALE_DAYS), (n, 1)))
    age = np.arange(days + 30) - start
    true = SHAPES[name](np.maximum(age, 1e-6) / scale) * (age > 0)
    weight = rng.uniform(0.5, 1.5, (n, days)) * (rng.random((n, days)) > MISSING)
    snr = ideal_snr(true[:, :days], weight)
    # A source that has barely begun, or barely changes, would have to be absurdly bright.
    keep = snr > 0.1 * true.max(axis=1)
    true[keep] *= (np.exp(rng.uniform(*np.log(SNR), n))[keep] / snr[keep])[:, None]
    return true[keep], weight[keep], start[keep, 0]


def best_template(projection, bank):
    templates = bank.templates[:, -projection.n_days :]
    found = best_matches(np.arange(projection.weight.shape[1]), projection, templates)
    return templates[found.template].T * found.amplitude


def score(rng, bank, name, days, n):
    """A row for each source: whether each statement is right, or NaN where it does not apply."""
    true, weight, start = draw(rng, name, days, n)
    noise = rng.standard_normal(weight.shape) / np.sqrt(np.maximum(weight, 0.5))
    projection = Projection((100 + true[:, :days] + noise).T, weight.T)
    mjd = np.arange(float(days))[:, None].repeat(len(true), axis=1)
    rows = []
    for flux, began, found in zip(
        true, start, describe(projection, best_template(projection, bank), mjd, bank), strict=True
    ):
        said, (before, now, after, later) = found.outlook, flux[days - 1 + np.r_[-15, 0, 15, 30]]
        clear = abs(after - before) > CLEAR_CHANGE * now and now > 0.1 * flux[:days].max()
        clear &= (after - now) * (now - before) > 0
        (first, last), (low, high) = said.merger_mjd_range, said.flux_in_30_days_range_mjy
        seen, ratio = began > 0, said.flux_in_30_days_mjy / max(later, 1e-9)
        rows.append(
            [
                said.trend == ("rising" if after > before else "fading") if clear else np.nan,
                first <= began <= last,
                low <= later <= high,
                abs(said.flux_now_mjy - now) < 1.645 * said.flux_now_error_mjy if seen else np.nan,
                0.5 < ratio < 2 if seen and later > 0.1 * flux[:days].max() else np.nan,
            ]
        )
    return np.array(rows, float)


def swings(rng, bank, n=20, days=365):
    """Follow single-peaked sources daily: how many times does each one's sure trend change?"""
    true, weight, _ = map(
        np.concatenate, zip(*(draw(rng, name, days, n) for name in IN_THE_BANK), strict=True)
    )
    flux = true[:, :days] + rng.standard_normal(weight.shape) / np.sqrt(np.maximum(weight, 0.5))
    histories = [[] for _ in flux]
    for day in range(10, days + 1):
        projection = Projection(flux[:, :day].T, weight[:, :day].T)
        detected = ideal_snr(true[:, :day], weight[:, :day]) > 6
        model = best_template(projection, bank)
        trends = Cleaned.of(projection, model, np.arange(float(day))).sure_trends()
        for history, trend, seen in zip(histories, trends, detected, strict=True):
            if seen and trend and history[-1:] != [trend]:
                history.append(trend)
    order = ["rising", "flat", "fading"]
    wrong = sum(history != sorted(history, key=order.index) for history in histories)
    print(f"{wrong} of {len(flux)} sources followed daily ever turn back in their sure trend")


def main(seed, n):
    rng, bank, began = np.random.default_rng(seed), load_bank(), time.process_time()
    each = n // len(SHAPES) // len(SURVEY_DAYS)
    scores = {
        name: np.concatenate([score(rng, bank, name, days, each) for days in SURVEY_DAYS])
        for name in SHAPES
    }
    cost = (time.process_time() - began) / sum(map(len, scores.values()))
    scores["outside the bank"] = np.concatenate([scores[s] for s in SHAPES if s not in IN_THE_BANK])
    columns = ("sources", "clear", "trend", "start", "30 days", "now", "within 2×")
    print(f"{'':18}" + "".join(f"{name:>10}" for name in columns))
    for name, rows in scores.items():
        counts, right = np.isfinite(rows).sum(axis=0), np.nansum(rows, axis=0)
        shares = "".join(
            f"{a / b:10.1%}" if b else " " * 10 for a, b in zip(right, counts, strict=True)
        )
        print(f"{name:18}{len(rows):10}{counts[0]:10}{shares}")
    print(f"{1000 * cost:.1f} ms a source")
    swings(rng, bank)


if __name__ == "__main__":
    main(*(int(value) for value in [*sys.argv[1:], *(201, 2400)[len(sys.argv) - 1 :]]))
