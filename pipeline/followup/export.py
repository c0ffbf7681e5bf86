"""The table of candidates."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ...schemas.candidate import Candidate
from ...schemas.curve import Outlook
from ...schemas.judgement import Judgement
from ...schemas.tables import Column
from ...stages.followup.angles import galactic_deg
from ...stages.search.model import snr_of
from ..store import verdicts
from ..survey.outlooks import outlooks_of
from ..survey.snapshot import Snapshot

Row = dict[str, Any]


COLUMNS = {
    "id": Column(str, "The candidate's name"),
    "ra": Column(float, "ICRS right ascension"),
    "dec": Column(float, "ICRS declination"),
    "error_major_deg": Column(float, "Semi-major axis of the 90% ellipse"),
    "error_minor_deg": Column(float, "Semi-minor axis of the 90% ellipse"),
    "error_angle_deg": Column(float, "Its position angle, north through east"),
    "galactic_l_deg": Column(float, "Galactic longitude"),
    "galactic_b_deg": Column(float, "Galactic latitude"),
    "state": Column(str, "active, faded or vetoed"),
    "vetoes": Column(str, "The tests that it failed, parted by spaces"),
    "ln_lambda": Column(float, "Likelihood ratio in the current window"),
    "max_ln_lambda": Column(float, "The highest likelihood ratio so far"),
    "peak_flux_mjy": Column(float, "The highest flux so far, or as fitted when last detected"),
    "trend": Column(str, "rising, fading or flat"),
    "flux_now_mjy": Column(float, "Of the transient alone, by the best fit"),
    "flux_in_30_days_mjy": Column(float, "Forecast of the best fit"),
    "flux_in_30_days_min_mjy": Column(float, "Lower end of its 90% range"),
    "flux_in_30_days_max_mjy": Column(float, "Upper end of its 90% range"),
    "merger_mjd_min": Column(float, "Earliest start, at 90%"),
    "merger_mjd_max": Column(float, "Latest start, at 90%"),
    "trigger_mjd": Column(float, "First observation above the threshold"),
    "last_detected_mjd": Column(float, "Last observation above the threshold"),
    "known_source": Column(str, "The nearest catalogue source that matches"),
    "known_source_separation_deg": Column(float, "Its distance on the sky"),
    "n_alerts": Column(int, "Alerts published"),
    "spectral_index": Column(float, "The exponent of flux against frequency"),
    "spectral_index_error": Column(float, "Its standard error"),
    "flux_now_error_mjy": Column(float, "Standard error of flux_now_mjy"),
    "family": Column(str, "The family of light curves that fits best"),
    "family_margin": Column(float, "Its likelihood ratio's logarithm less the next family's"),
    "snr": Column(float, "Signal to noise now, as in alerts"),
    "verdict": Column(str, "An observer's latest: transient, variable, artefact or unsure"),
    "verdict_note": Column(str, "The note that came with it"),
    "verdict_time": Column(str, "When it was given, UTC"),
}


def snr_now(one: Candidate) -> float:
    """That of both transits is measured only while a source is detected."""
    return (one.snr if one.state == "active" else None) or snr_of(one.ln_lambda)


def rows_of(
    candidates: Sequence[Candidate],
    outlooks: Mapping[str, Outlook | None],
    judged: Mapping[str, Judgement],
) -> list[Row]:
    """The `COLUMNS` of each candidate; None where there is no value."""
    positions = np.array([(one.ra, one.dec) for one in candidates]).reshape(-1, 2)
    rows = []
    for one, galactic in zip(candidates, galactic_deg(*positions.T).T.tolist(), strict=True):
        values = vars(one) | {"vetoes": " ".join(one.vetoes), "snr": snr_now(one)}
        values["error_major_deg"], values["error_minor_deg"] = one.ra_dec_error[:2]
        values["error_angle_deg"] = one.ra_dec_error[2]
        values["galactic_l_deg"], values["galactic_b_deg"] = galactic
        if outlook := outlooks.get(one.id):
            low, high = outlook.flux_in_30_days_range_mjy
            values |= {name: value for name, value in outlook if value is not None}
            values |= {"flux_in_30_days_min_mjy": low, "flux_in_30_days_max_mjy": high}
            values["merger_mjd_min"], values["merger_mjd_max"] = outlook.merger_mjd_range
        if last := judged.get(one.id):
            values |= {"verdict": last.verdict, "verdict_note": last.note}
            values["verdict_time"] = f"{last.time:%Y-%m-%dT%H:%M:%S}"
        rows.append({name: values.get(name) for name in COLUMNS})
    return rows


def candidate_rows(snapshot: Snapshot) -> list[Row]:
    """Every candidate so far, strongest first."""
    candidates, judged = snapshot.candidates(), verdicts.latest(snapshot.folder.root)
    return rows_of(candidates, outlooks_of(snapshot.window, candidates), judged)


def _inert(cell: object) -> object:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell


def to_csv(names: Iterable[str], rows: Iterable[Mapping[str, Any]]) -> str:
    text, names = io.StringIO(), list(names)
    writer = csv.writer(text, lineterminator="\r\n")
    writer.writerow(names)
    writer.writerows([_inert(row[name]) for name in names] for row in rows)
    return text.getvalue()
