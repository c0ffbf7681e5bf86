"""The table of candidates, in the formats that astronomers' tools read."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...schemas.candidate import Candidate
from ...schemas.curve import Outlook
from ...stages.followup.angles import galactic_deg
from ...stages.search.screen import blocks
from ..survey.photometry import best_fits
from ..survey.snapshot import Snapshot
from ..survey.window import Window

Row = dict[str, Any]


class _Column(NamedTuple):
    kind: type
    description: str
    unit: str | None = None
    ucd: str | None = None


COLUMNS = {
    "id": _Column(str, "The candidate's name", ucd="meta.id;meta.main"),
    "ra": _Column(float, "ICRS right ascension", "deg", "pos.eq.ra;meta.main"),
    "dec": _Column(float, "ICRS declination", "deg", "pos.eq.dec;meta.main"),
    "error_major_deg": _Column(float, "Semi-major axis of the 90% ellipse", "deg"),
    "error_minor_deg": _Column(float, "Semi-minor axis of the 90% ellipse", "deg"),
    "error_angle_deg": _Column(float, "Its position angle, north through east", "deg"),
    "galactic_l_deg": _Column(float, "Galactic longitude", "deg", "pos.galactic.lon"),
    "galactic_b_deg": _Column(float, "Galactic latitude", "deg", "pos.galactic.lat"),
    "state": _Column(str, "active, faded or vetoed"),
    "vetoes": _Column(str, "The tests that it failed, parted by spaces"),
    "ln_lambda": _Column(float, "Likelihood ratio in the current window"),
    "max_ln_lambda": _Column(float, "The highest likelihood ratio so far"),
    "peak_flux_mjy": _Column(float, "The best fit's peak when last detected", "mJy"),
    "trend": _Column(str, "rising, fading or flat"),
    "flux_now_mjy": _Column(float, "Of the transient alone, by the best fit", "mJy"),
    "flux_in_30_days_mjy": _Column(float, "Forecast of the best fit", "mJy"),
    "flux_in_30_days_min_mjy": _Column(float, "Lowest forecast of the good fits", "mJy"),
    "flux_in_30_days_max_mjy": _Column(float, "Highest forecast of the good fits", "mJy"),
    "merger_mjd_min": _Column(float, "Earliest merger among the good fits", "d"),
    "merger_mjd_max": _Column(float, "Latest merger among the good fits", "d"),
    "trigger_mjd": _Column(float, "First observation above the threshold", "d"),
    "last_detected_mjd": _Column(float, "Last observation above the threshold", "d"),
    "known_source": _Column(str, "The nearest catalogue source that matches"),
    "known_source_separation_deg": _Column(float, "Its distance on the sky", "deg"),
    "n_alerts": _Column(int, "Alerts published"),
}


def is_detected(window: Window, candidate: Candidate) -> bool:
    """Whether it is above the threshold now. Otherwise the best template may fit only noise."""
    return window.tracks(candidate) and candidate.ln_lambda >= window.threshold


def rows_of(candidates: Sequence[Candidate], outlooks: Mapping[str, Outlook | None]) -> list[Row]:
    """The `COLUMNS` of each candidate; None where there is no value."""
    positions = np.array([(one.ra, one.dec) for one in candidates]).reshape(-1, 2)
    rows = []
    for one, galactic in zip(candidates, galactic_deg(*positions.T).T.tolist(), strict=True):
        values = vars(one) | {"vetoes": " ".join(one.vetoes)}
        values["error_major_deg"], values["error_minor_deg"] = one.ra_dec_error[:2]
        values["error_angle_deg"] = one.ra_dec_error[2]
        values["galactic_l_deg"], values["galactic_b_deg"] = galactic
        if outlook := outlooks.get(one.id):
            low, high = outlook.flux_in_30_days_range_mjy
            values |= vars(outlook)
            values |= {"flux_in_30_days_min_mjy": low, "flux_in_30_days_max_mjy": high}
            values["merger_mjd_min"], values["merger_mjd_max"] = outlook.merger_mjd_range
        rows.append({name: values.get(name) for name in COLUMNS})
    return rows


def candidate_rows(snapshot: Snapshot) -> list[Row]:
    """Every candidate so far, strongest first."""
    window, candidates = snapshot.window, snapshot.candidates()
    detected = sorted((c for c in candidates if is_detected(window, c)), key=lambda c: c.pixel)
    outlooks: dict[str, Outlook | None] = {}
    for part in blocks(len(detected), 1024):
        fits = best_fits(window, np.array([one.pixel for one in detected[part]]))
        outlooks |= {one.id: fit.outlook for one, fit in zip(detected[part], fits, strict=True)}
    return rows_of(candidates, outlooks)


def _inert(cell: object) -> object:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell


def to_csv(names: Iterable[str], rows: Iterable[Row]) -> str:
    text, names = io.StringIO(), list(names)
    writer = csv.writer(text, lineterminator="\r\n")
    writer.writerow(names)
    writer.writerows([_inert(row[name]) for name in names] for row in rows)
    return text.getvalue()


def _astropy_table(rows: Sequence[Row], ascii_only: bool) -> Any:
    from astropy.table import MaskedColumn, Table

    table = Table()
    for name, column in COLUMNS.items():
        values = [column.kind() if row[name] is None else row[name] for row in rows]
        if ascii_only and column.kind is str:
            values = [value.encode("unicode_escape").decode() for value in values]
        table[name] = MaskedColumn(
            np.array(values, column.kind),
            mask=[row[name] is None and column.kind is not str for row in rows],
            unit=column.unit,
            description=column.description,
            meta={"ucd": column.ucd} if column.ucd else {},
        )
    return table


def encode(rows: Sequence[Row], kind: str) -> bytes:
    """The file in one of the formats csv, ecsv, votable and fits."""
    if kind == "csv":
        return to_csv(COLUMNS, rows).encode()
    table = _astropy_table(rows, ascii_only=kind == "fits")
    if kind == "ecsv":
        table.write(text := io.StringIO(), format="ascii.ecsv")
        return text.getvalue().encode()
    table.write(data := io.BytesIO(), format=kind)
    return data.getvalue()
