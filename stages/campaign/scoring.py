"""What a batch of injections should give, and what the search made of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.candidate import Candidate
from ..search.localise import outside_ellipse
from ..search.peaks import Places, close_pairs
from ..search.scoring import true_source
from ..search.statistic import reciprocal
from ..simulation.injections import Imaging, Injections, best_window_snr
from ..sky.astrometry import separation_deg, unit_vectors, vectors_of
from .summary import Rows, single_day_hits

_CONFUSED_WITHIN = 1.5
"""In units of a candidate's resolution."""


@dataclass(frozen=True)
class Timeline:
    """The maps' times, their numbers in days from the first, and the search's window."""

    mjd: Floats
    numbers: Floats
    window_days: int

    @property
    def elapsed_days(self) -> Floats:
        return np.asarray(self.mjd - self.mjd[0])


class Alerted(NamedTuple):
    """A candidate at its first alert, on the map of ``mjd``, and at the end of the run."""

    mjd: float
    first: Candidate
    last: Candidate


def scaled(
    injections: Injections, wanted: Rows, seen_mjy: Floats, weight: Floats, times: Timeline
) -> tuple[Injections, dict[str, Floats]]:
    """The injections at their ``wanted_snr`` or ``wanted_change_mjy``, if any, and their rows.

    ``seen_mjy`` and ``weight`` are each one's in its brightest pixel, with shape (n, maps).
    """
    flux = injections.flux_mjy
    daily = np.zeros((2, len(flux), int(times.numbers[-1]) + 1))
    daily[..., times.numbers.astype(int)] = seen_mjy, weight
    snr, change = best_window_snr(daily[0], daily[1], times.window_days), np.ptp(flux, axis=1)
    scale = np.ones(len(flux))
    for name, size in (("wanted_snr", snr), ("wanted_change_mjy", change)):
        if name in wanted:
            scale = wanted[name] * reciprocal(size)
    return replace(injections, flux_mjy=flux * scale[:, None]), {
        "ra": injections.ra_deg,
        "dec": injections.dec_deg,
        "ideal_snr": snr * scale,
        "peak_flux_mjy": flux.max(axis=1) * scale,
        "change_mjy": change * scale,
        "peak_day": times.elapsed_days[flux.argmax(axis=1)],
        "beam_response": seen_mjy.sum(axis=1) * reciprocal(flux.sum(axis=1)),
    }


def _miss(found: Sequence[Candidate], truth: Floats) -> tuple[Floats, Floats]:
    """Arcminutes from the truth, and whether the ellipse holds it."""
    vectors = vectors_of(found)
    ellipses = np.array([c.ra_dec_error for c in found]).reshape(-1, 3)
    inside = ~outside_ellipse(vectors, ellipses, truth)
    return 60 * separation_deg(vectors, truth), inside.astype(float)


def recoveries(
    alerted: Sequence[Alerted], injections: Injections, imaging: Imaging | None, times: Timeline
) -> tuple[dict[str, Floats], list[Candidate]]:
    """Rows for the injections, with NaN for those missed, and the candidates that match none.

    ``alerted`` is in order of time. A fitted flux is set against the flux that ``imaging`` gives
    in the candidate's pixel or, if there is none, against the source's own.
    """
    source = true_source([one.last for one in alerted], injections.vectors)
    alert_day = np.array([one.mjd for one in alerted]) - times.mjd[0]
    source[(source >= 0) & (alert_day < np.append(injections.merger_day, 0)[source])] = -1  # noise
    hit, earliest = np.unique(source, return_index=True)
    hit, earliest = hit[hit >= 0], earliest[hit >= 0].tolist()
    first, last = [alerted[i].first for i in earliest], [alerted[i].last for i in earliest]

    # The true change of flux, over the window of each candidate's last detection.
    own = np.full(len(injections), -1)
    own[hit] = [candidate.pixel for candidate in last]
    seen = (injections.flux_mjy if imaging is None else imaging.light_curves_mjy(own))[hit]
    age = np.array([candidate.last_detected_mjd for candidate in last])[:, None] - times.mjd
    inside = (age > -1e-3) & (age < times.window_days)
    change = np.where(inside, seen, 0).max(axis=1) - np.where(inside, seen, np.inf).min(axis=1)

    values = {
        "alert_day": alert_day[earliest],
        "max_ln_lambda": np.array([candidate.max_ln_lambda for candidate in last]),
        "retracted": np.array([candidate.state == "vetoed" for candidate in last]),
        "amplitude_ratio": np.array([c.peak_flux_mjy for c in last]) * reciprocal(change),
    }
    for prefix, found in (("", last), ("first_", first)):
        names = (f"{prefix}error_arcmin", f"{prefix}in_ellipse")
        values |= dict(zip(names, _miss(found, injections.vectors[hit]), strict=True))
    rows: dict[str, Floats] = {name: np.full(len(injections), np.nan) for name in values}
    for name, column in values.items():
        rows[name][hit] = column
    rows["recovered"] = np.isfinite(rows["alert_day"]).astype(float)
    return rows, [one.last for one, index in zip(alerted, source, strict=True) if index < 0]


def pixel_flags(pixels: Ints, flux: Floats, weight: Floats) -> dict[str, Floats]:
    """From the searched days of each injection's brightest pixel, shape (days, n); -1 is none."""
    masked = ((weight > 0).sum(axis=0) <= 0.5 * len(weight)) | (pixels < 0)
    single_day = single_day_hits(flux, weight.astype(float)) & (pixels >= 0)
    return {"masked": masked.astype(float), "single_day": single_day.astype(float)}


def confused(rows: Rows, own: Floats) -> Floats:
    """1 for injections at a candidate that the maps raise without them.

    ``own`` has a row for each such candidate: its RA, dec and two resolutions, in degrees.
    """
    flags = np.zeros(len(rows["ra"]))
    if len(own):
        ours = Places(unit_vectors(rows["ra"], rows["dec"]), np.zeros((len(flags), 2)))
        theirs = Places(unit_vectors(*own[:, :2].T), own[:, 2:])
        flags[close_pairs(ours, theirs, _CONFUSED_WITHIN)[0]] = 1
    return flags
