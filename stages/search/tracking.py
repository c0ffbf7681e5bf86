"""Following sources from one day to the next, and deciding what is worth an alert."""

from collections.abc import Container, Mapping, Sequence

import numpy as np

from ...schemas.alert import Reason
from ...schemas.candidate import Announcement, Candidate, Detection
from ...schemas.curve import Trend
from ..sky.astrometry import vectors_of
from .localise import outside_ellipse
from .peaks import Places, close_pairs

_SAME_SOURCE = 1.1
_FINE_DEG = 0.1
_SETTLE_DAYS = 7
_CLEARLY_FADED = 0.75
_TREND_DAYS = 14
"""A change of trend is told no sooner than this after the last alert."""
_BRIGHT_LN_LAMBDA, _BRIGHT_WANDER = 5000.0, 1 / 3
"""Above S/N 100 calibration, not noise, limits a position, which then wanders from day to day by up
to this share of the resolution. A smaller shift is no move, however small the ellipse."""


def associate(new: Sequence[Detection], known: Sequence[Detection]) -> dict[int, int]:
    """For each known source that is seen again, its index in ``new``. Nearest pairs go first."""
    if not new or not known:
        return {}
    a, b = (Places(vectors_of(s), np.array([d.resolution_deg for d in s])) for s in (new, known))
    i, j, _ = close_pairs(a, b, _SAME_SOURCE)
    found: dict[int, int] = {}
    taken = set()
    for one, other in zip(i.tolist(), j.tolist(), strict=True):
        if other not in found and one not in taken:
            found[other] = one
            taken.add(one)
    return found


def name_for(source: Detection, taken: Container[str]) -> str:
    """An IAU-style name from the first position, with a suffix if it is already in use.

    It gives arcminutes of declination, or arcseconds where the beam is a few arcminutes or less.
    """
    tenths, arcsec = int(source.ra * 2400), int(abs(source.dec) * 3600)
    ra = f"{tenths // 36000:02}{tenths // 600 % 60:02}{tenths // 10 % 60:02}"
    dec = f"{'-' if source.dec < 0 else '+'}{arcsec // 3600:02}{arcsec // 60 % 60:02}"
    if min(source.resolution_deg) < _FINE_DEG:
        ra, dec = f"{ra}.{tenths % 10}", f"{dec}{arcsec % 60:02}"
    stem = f"SGJ{ra}{dec}"
    name, count = stem, 1
    while name in taken:
        name = f"{stem}_{(count := count + 1)}"
    return name


def follow(
    known: Sequence[Candidate],
    detections: Sequence[Detection],
    observed_mjd: Sequence[float],
    ln_lambda: dict[int, float],
    mjd: float,
) -> list[Candidate]:
    """The candidates after today's search: those known, in order, then the new ones.

    ``observed_mjd`` is each detection's latest observation, and ``ln_lambda`` today's value in
    the pixels of known candidates. A candidate that has not changed is returned as it is.
    """
    found = associate(detections, known)
    result = []
    for index, old in enumerate(known):
        change: dict[str, object] = {}
        if index in found:
            seen = detections[found[index]]
            state = "vetoed" if seen.vetoes else "active"
            change = {**vars(seen), "last_detected_mjd": observed_mjd[found[index]]}
            change["max_ln_lambda"] = max(old.max_ln_lambda, seen.ln_lambda)
        else:
            state = "vetoed" if old.state == "vetoed" else "faded"
            if old.pixel in ln_lambda:
                change["ln_lambda"] = ln_lambda[old.pixel]
        if state != old.state:
            change |= {
                "state": state,
                "state_since_mjd": mjd,
                "held": old.held and state != "faded",
            }
        result.append(old.model_copy(update=change) if change else old)

    names, seen_again = {candidate.id for candidate in known}, set(found.values())
    for index, seen in enumerate(detections):
        if index not in seen_again:
            names.add(name := name_for(seen, names))
            result.append(
                Candidate(
                    **vars(seen),
                    id=name,
                    state="vetoed" if seen.vetoes else "active",
                    trigger_mjd=observed_mjd[index],
                    last_detected_mjd=observed_mjd[index],
                    state_since_mjd=mjd,
                    max_ln_lambda=seen.ln_lambda,
                )
            )
    return result


def _reason(
    now: Candidate, moved: bool, mjd: float, threshold: float, factor: float, revised: bool
) -> Reason | None:
    said = now.last_alert
    if said is None:
        return "new" if now.state == "active" and not now.held else None
    # A source at the edge of the threshold or of a veto changes state every few days, so a
    # marginal change must last before it is announced. A retraction never waits.
    settled = mjd - now.state_since_mjd >= _SETTLE_DAYS
    if now.state == "vetoed":
        return "vetoed" if said.state != "vetoed" else None
    if now.state == "faded":
        clear = now.ln_lambda < _CLEARLY_FADED * threshold
        if said.state != "active" or not (clear or settled):
            return None
        return "data_revised" if revised and clear and now.state_since_mjd >= mjd else "faded"
    if said.state != "active":
        clear = now.ln_lambda * _CLEARLY_FADED > max(said.ln_lambda, threshold)
        return "returned" if clear or settled else None
    if now.ln_lambda >= factor * said.ln_lambda:
        return "brighter"
    return "moved" if moved else None


def material_changes(
    candidates: Sequence[Candidate],
    mjd: float,
    threshold: float,
    factor: float,
    revised: bool,
    trends: Mapping[int, Trend | None] | None = None,
) -> dict[int, Reason]:
    """Which candidates are due an alert, by index, and why.

    ``revised`` says that days already searched have been replaced or withdrawn. ``trends``
    gives, by index, the sure trends of the candidates that are `open_to_a_trend`.
    """
    if not candidates:
        return {}
    said = [candidate.last_alert or candidate for candidate in candidates]
    ellipses = np.array([position.ra_dec_error for position in said])
    before, now = vectors_of(said), vectors_of(candidates)
    wander = np.array([(*candidate.resolution_deg, 90) for candidate in candidates])
    wander[:, :2] *= _BRIGHT_WANDER
    bright = np.array([candidate.ln_lambda > _BRIGHT_LN_LAMBDA for candidate in candidates])
    moved = outside_ellipse(before, ellipses, now) & (
        ~bright | outside_ellipse(before, wander, now)
    )
    reasons = (
        _reason(candidate, moved[index], mjd, threshold, factor, revised)
        or _turned(candidate, (trends or {}).get(index))
        for index, candidate in enumerate(candidates)
    )
    return {index: reason for index, reason in enumerate(reasons) if reason}


def open_to_a_trend(candidates: Sequence[Candidate], mjd: float) -> list[int]:
    """The candidates, by index, whose change of trend would be told today."""
    return [
        index
        for index, one in enumerate(candidates)
        if (said := one.last_alert)
        and one.state == said.state == "active"
        and mjd - said.mjd >= _TREND_DAYS
    ]


def _turned(candidate: Candidate, trend: Trend | None) -> Reason | None:
    # An alert that left no record of its trend most likely told of a brightening.
    said = (candidate.last_alert and candidate.last_alert.trend) or "rising"
    return "trend" if trend and trend != said else None


def announced(candidate: Candidate, mjd: float, trend: Trend | None = None) -> Candidate:
    """The candidate once an alert has gone out for it, with this trend in its outlook."""
    said = {
        name: getattr(candidate, name)
        for name in Announcement.model_fields.keys() & vars(candidate)
    }
    last_alert = Announcement(**said | {"mjd": mjd, "trend": trend})
    return candidate.model_copy(
        update={"last_alert": last_alert, "n_alerts": candidate.n_alerts + 1}
    )


def carry_over(
    old: Sequence[Candidate], replayed: Sequence[Candidate]
) -> tuple[list[Candidate], dict[str, Candidate]]:
    """Give the candidates of a fresh search the names, history and verdicts of the old ones.

    Also returns, by their replayed names, those that were alerted in the replay, have since faded
    and were never published. They are left as if just told of once.
    """
    published = [candidate for candidate in old if candidate.n_alerts or candidate.verdict]
    found = associate(replayed, published)
    result, missed = [], {}
    for index, was in enumerate(published):
        history = ("id", "trigger_mjd", "n_alerts", "last_alert", "verdict")
        kept = {name: getattr(was, name) for name in history} | {"held": False}
        result.append(replayed[found[index]].model_copy(update=kept) if index in found else was)

    others = [candidate for candidate in old if not (candidate.n_alerts or candidate.verdict)]
    matched = set(found.values())
    fresh = [now for index, now in enumerate(replayed) if index not in matched]
    names = {new: others[was].id for was, new in associate(fresh, others).items()}
    taken = {candidate.id for candidate in old}
    for index, now in enumerate(fresh):
        name = names.get(index) or (now.id if now.id not in taken else name_for(now, taken))
        taken.add(name)
        unsaid = now.model_copy(
            update={"id": name, "n_alerts": 0, "last_alert": None, "held": False}
        )
        if now.n_alerts and now.state == "faded":
            told = announced(unsaid.model_copy(update={"state": "active"}), now.last_detected_mjd)
            unsaid = missed[now.id] = told.model_copy(update={"state": "faded"})
        result.append(unsaid)
    return result, missed
