"""The figures on a source's page, in words, by the name of the slot that shows each."""

import numpy as np

from ...schemas.candidate import Candidate
from ...schemas.curve import Outlook
from ...stages.followup.angles import decimals_for, galactic_deg, sexagesimal
from ...stages.search.model import snr_of
from ..survey.window import Window
from .curves import Curve
from .export import snr_now
from .wording import angles, day, figure

_RAREST_PER_YEAR = 1e-6
_CLEAR_MARGIN = 3
"""In ln Λ between two families of light curves: odds of 20 to 1."""


def place_facts(ra: float, dec: float, decimals: int) -> dict[str, str]:
    longitude, latitude = galactic_deg(np.array(ra), np.array(dec)).tolist()
    return {
        "sexagesimal": " ".join(sexagesimal(ra, dec, decimals)),
        "degrees": f"{ra:.{decimals}f} {dec:+.{decimals}f}",
        "galactic": f"l {longitude:.{decimals - 2}f}°, b {latitude:+.{decimals - 2}f}°",
    }


def _family(outlook: Outlook) -> str:
    best, second = (str(name).replace("_", " ") for name in (outlook.family, outlook.next_family))
    if outlook.family_margin is None:
        return best if outlook.family else "–"
    if outlook.family_margin < _CLEAR_MARGIN:
        return f"{best} or {second}: the data cannot tell"
    return f"{best}, ahead of {second} by {outlook.family_margin:.0f} in ln Λ"


def _outlook_facts(window: Window, one: Candidate, outlook: Outlook) -> dict[str, str]:
    rate = window.false_alarms_per_year(one.ln_lambda)
    first, last = map(day, outlook.merger_mjd_range)
    low, high = outlook.flux_in_30_days_range_mjy
    return {
        "now": figure(outlook.flux_now_mjy),
        "later": figure(outlook.flux_in_30_days_mjy),
        "later_range": f"{figure(low)} to {figure(high)}",
        "now_error": figure(outlook.flux_now_error_mjy, 2),
        "peak": figure(outlook.peak_flux_mjy or one.peak_flux_mjy),
        "family": _family(outlook),
        "merger_from": first if first != last else "about",
        "merger_to": f"to {last}" if first != last else last,
        "false_alarms": figure(rate, 2) if rate > _RAREST_PER_YEAR else f"under {_RAREST_PER_YEAR}",
    }


def candidate_facts(
    window: Window, one: Candidate, curve: Curve, outlook: Outlook | None, *, live: bool
) -> dict[str, str]:
    major, minor, angle = one.ra_dec_error
    ln_lambda = one.ln_lambda if live else one.max_ln_lambda
    return {
        **place_facts(one.ra, one.dec, decimals_for(*one.resolution_deg)),
        "ellipse": f"{angles(major, minor)} at {angle:.0f}°",
        "separation": angles(one.known_source_separation_deg or 0),
        "last_detected": day(one.last_detected_mjd),
        "data_to": day(curve.mjd[-1]) if len(curve.mjd) else "–",
        "snr": f"{snr_now(one) if live else snr_of(ln_lambda):.1f}",
        "ln_lambda": f"{ln_lambda:.1f}" + f", highest {one.max_ln_lambda:.1f}" * live,
        "peak": figure(one.peak_flux_mjy),
        **(_outlook_facts(window, one, outlook) if outlook else {}),
    }
