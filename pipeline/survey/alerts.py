"""Turning changes in the candidates into alerts."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cache
from importlib.metadata import version

import numpy as np

from ...schemas.alert import Alert, AlertType, Provenance, Reason
from ...schemas.candidate import Candidate
from ...schemas.curve import BestFit
from ...stages.followup.verdicts import judged
from ...stages.search.model import plausible_alerts, snr_of
from ...stages.search.tracking import announced, material_changes, open_to_a_trend
from ...stages.sky.time import mjd_to_datetime
from ..store.ledger import State, settings_digest
from .context import Context
from .photometry import best_fits, sure_trends
from .spectra import with_spectrum
from .window import Window

log = logging.getLogger("slowglow")

_CURRENT = timedelta(days=7)
_COPIED = (Alert.model_fields.keys() & Candidate.model_fields.keys()) - {"snr"}
_TYPES: dict[Reason, AlertType] = {
    "new": "initial",
    "vetoed": "retraction",
    "data_revised": "retraction",
}


@cache
def _software() -> str:
    return version("slowglow")


def _compose(
    window: Window,
    context: Context,
    candidate: Candidate,
    fit: BestFit,
    reason: Reason,
    sequence: int,
) -> Alert:
    state = context.state
    now, times = datetime.now(UTC), fit.light_curve.mjd or [candidate.last_detected_mjd]
    stop = mjd_to_datetime(times[-1])
    return Alert(
        **{name: getattr(candidate, name) for name in _COPIED},
        **context.alert_fields(candidate, fit.outlook),
        sequence=sequence,
        record_number=candidate.n_alerts + 1,
        alert_type=_TYPES.get(reason, "update"),
        alert_tense=(
            "test"
            if any(day.simulated for day in state.days)
            else "current"
            if now - stop < _CURRENT
            else "archival"
        ),
        reason=reason,
        alert_datetime=now,
        trigger_time=mjd_to_datetime(candidate.trigger_mjd),
        observation_start=mjd_to_datetime(times[0]),
        observation_stop=stop,
        snr=(candidate.snr if candidate.state == "active" else None) or snr_of(candidate.ln_lambda),
        far=window.significance.far_hz(candidate.ln_lambda),
        baseline_mjy=fit.baseline_mjy,
        outlook=fit.outlook,
        provenance=Provenance(
            software=_software(), settings=settings_digest(state.config), bank=state.bank
        ),
        light_curve=fit.light_curve,
    )


def flood_limit(state: State, mjd: float) -> float:
    """How many first alerts are plausible now."""
    return plausible_alerts(state.config.alerts.max_new_per_day, mjd, state.searched_mjd)


def announce(
    window: Window,
    state: State,
    limit: float = np.inf,
    *,
    revised: bool = False,
    entered: Sequence[int] = (),
) -> tuple[State, list[Alert]]:
    """Alert every material change, but hold the first alerts if there are more than ``limit``.

    Such a flood is blamed on ``entered``, the slots of the days that have just joined the search.
    """
    mjd = window.days[-1].mjd if window.days else state.searched_mjd or 0.0
    context, factor = Context(window.folder, state), state.config.alerts.update_factor
    candidates, undone = judged(state.candidates, context.verdicts, window.threshold)
    watched = open_to_a_trend(candidates, mjd)
    pixels = np.array([candidates[index].pixel for index in watched], np.int64)
    trends = dict(zip(watched, sure_trends(window, pixels), strict=True))
    due = material_changes(candidates, mjd, window.threshold, factor, revised, trends) | undone
    new = [index for index, reason in due.items() if reason == "new"]
    if window.model.guards_floods and len(new) > limit:
        log.error("flood guard: holding %d new alerts, more than the %d plausible", len(new), limit)
        for index in new:
            candidates[index] = candidates[index].model_copy(update={"held": True})
            del due[index]
        blamed = [day.slot for day in window.days if day.slot in entered]
        state = replace(state, flood_slots=(*state.flood_slots, *blamed))
    elif state.flood_slots and not any(candidate.held for candidate in candidates):
        state = replace(state, flood_slots=())

    alerts: list[Alert] = []
    fits = best_fits(window, np.array([candidates[index].pixel for index in due], np.int64))
    for (index, reason), fit in zip(due.items(), fits, strict=True):
        trend = fit.outlook.trend if fit.outlook else None
        if reason == "trend" and trend != trends[index]:
            continue  # the refined fit tells drift from the source better than a template does
        if reason == "new" and fit.light_curve.mjd:  # the newest day may have missed this pixel
            trigger = min(candidates[index].trigger_mjd, fit.light_curve.mjd[-1])
            candidates[index] = candidates[index].model_copy(update={"trigger_mjd": trigger})
        if candidates[index].state == "active":
            candidates[index] = with_spectrum(window, state, candidates[index], fit)
        now = candidates[index].model_copy(update={"peak_flux_mjy": fit.peak_flux_mjy})
        alerts.append(_compose(window, context, now, fit, reason, state.n_alerts + len(alerts) + 1))
        candidates[index] = announced(candidates[index], mjd, trend)
    n_alerts = state.n_alerts + len(alerts)
    return replace(state, candidates=tuple(candidates), n_alerts=n_alerts), alerts
