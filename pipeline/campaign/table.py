"""A user's own injections: a table of jet parameters, or of light curves."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...schemas.base import Floats
from ...schemas.errors import SlowglowError
from ...stages.afterglow.population import Jets
from ..process.progress import log
from ..tables.fluxes import unit_mjy
from ..tables.positions import positions, report
from ..tables.read import open_table
from ..tables.table import Table, plain_name

# For each quantity: its unit, the limits of its values, and its names, which a unit may follow.
_COLUMNS = {
    "e_iso_erg": ("erg", 1e45, 1e56, "eiso|energy"),
    "density_cm3": ("cm-3", 1e-8, 1e5, "density|n"),
    "jet_angle_deg": ("deg", 0.5, 90, "jetangle|thetajet|thetaj"),
    "view_angle_deg": ("deg", 0, 90, "viewangle|viewingangle|thetaobs"),
    "distance_mpc": ("Mpc", 0.01, 1e5, "distance"),
    "age_days": ("d", 0, 1e5, "age|time|t|(?=days?$)"),
    "flux_mjy": ("mJy", 0, 1e12, "fluxdensity|flux"),
    "merger_day": ("d", -1e5, 1e5, "merger(?=days?$)"),
}
_JET = ("e_iso_erg", "density_cm3", "jet_angle_deg", "view_angle_deg")
# Units as people write them, in any letter case, and as astropy does.
_SPELLINGS = {
    **{"d|days?": "d", "s|secs?|seconds?": "s", "min|minutes?": "min", "h|hrs?|hours?": "h"},
    **{"weeks?": "wk", "yrs?|years?": "yr", "deg|degrees?|°": "deg", "rad|radians?": "rad"},
    **{"ergs?": "erg", "(per|1/|/)?cm\\^?-?3|cc": "cm-3", "m\\^?-?3": "m-3"},
    **{"pc": "pc", "kpc": "kpc", "mpc": "Mpc", "gpc": "Gpc", "cm": "cm"},
}
_MAX_ROWS = 500_000
_FIRST_MJD = 40_000
"""1968. No afterglow is followed for this many days, so a larger number is a date."""


@dataclass(frozen=True)
class UserSources:
    """One entry a source. Either ``jets`` or ``curves`` is given."""

    names: list[str]
    columns: dict[str, Floats]
    jets: Jets | None = None
    curves: list[tuple[Floats, Floats]] = field(default_factory=list)


def _factor(stated: str, unit: str) -> float | None:
    """The size of a stated unit in ours, or None if it is not of that kind."""
    from astropy import units

    if unit == "mJy" and (factor := unit_mjy(stated)):
        return factor
    known = (to for text, to in _SPELLINGS.items() if re.fullmatch(text, stated, re.IGNORECASE))
    try:
        return float(units.Unit(next(known, stated), parse_strict="silent").to(unit))
    except (ValueError, TypeError, ArithmeticError):
        return None


def _column(table: Table, quantity: str) -> tuple[str, Floats, bool] | None:
    """A column's name, its values in our unit, and whether it states its own."""
    unit, _, high, stems = _COLUMNS[quantity]
    ends: dict[str, str] = {}
    for name in table.columns:
        found = re.fullmatch(f"(?:{stems})(?:in(?=..))?(.*)", plain_name(name))
        # A single letter is a unit only if it stands apart: "times" are not in seconds.
        if found and (len(found[1]) != 1 or not name[-2:].isalpha()):
            dated = unit == "d" and found[1] in ("mjd", "jd")
            ends |= {name: found[1]} if not found[1] or dated or _factor(found[1], unit) else {}
    if not ends:
        return None
    exact = [name for name in ends if plain_name(name) == plain_name(quantity)]
    name = table.only(exact or [name for name in ends if "jd" not in ends[name]] or list(ends))
    stated = table.unit(name) or ends[name]
    values, factor = table.floats(name, largest=high), _factor(stated or unit, unit)
    if unit == "d" and ("jd" in stated.lower() or (factor == 1 and values.min() > _FIRST_MJD)):
        since = "the merger" if quantity == "age_days" else "the first map"
        raise SlowglowError(f"{table.path}: column {name!r} holds dates, not days since {since}")
    if factor is None:
        cause = f"is in {stated!r}, which does not convert to {unit}"
        raise SlowglowError(f"{table.path}: column {name!r} {cause}")
    with np.errstate(over="ignore"):
        return name, values * factor, bool(stated)


def _quantities(table: Table) -> dict[str, tuple[str, Floats]]:
    found = {quantity: column for quantity in _COLUMNS if (column := _column(table, quantity))}
    bare = {quantity: column for quantity, column in found.items() if not column[2]}
    angles = [column for quantity, column in bare.items() if quantity.endswith("_deg")]
    # A jet is often seen from near its axis, but no table has only jets as narrow as 1.6°.
    if "jet_angle_deg" in bare and all(values.max() <= np.pi / 2 for _, values, _ in angles):
        name = angles[0][0]
        cause = f"its angles look like radians; call the column {name}_rad or {name}_deg"
        raise SlowglowError(f"{table.path}: {cause}, and likewise the viewing angle")
    for quantity, (name, values, _) in found.items():
        unit, low, high, _ = _COLUMNS[quantity]
        if (bad := np.flatnonzero((values < low) | (values > high))).size:
            cause = f"{values[bad[0]]:g} is not between {low:g} and {high:g} {unit}"
            raise table.error(int(bad[0]), name, cause)
    if bare:
        taken = ", ".join(f"{column[0]} in {_COLUMNS[q][0]}" for q, column in bare.items())
        log.warning("%s: no unit is stated, so taking %s", table.path, taken)
    return {quantity: column[:2] for quantity, column in found.items()}


def read_sources(path: Path) -> UserSources:
    with open_table(path, _MAX_ROWS) as table:
        return _sources(path, table)


def _sources(path: Path, table: Table) -> UserSources:
    if not len(table):
        raise SlowglowError(f"{path}: it has no rows")
    found, label = _quantities(table), table.find("name", "id", "source")
    used = {label, *(column[0] for column in found.values())}
    if place := positions(table):
        name = min(place.columns)
        if (empty := np.isnan(place.ra)).any():
            raise table.error(int(empty.argmax()), name, "it is empty; give every row a position")
        report(table, place)
        found, used = (
            found | {"ra": (name, place.ra), "dec": (name, place.dec)},
            used | place.columns,
        )
    if unused := set(table.columns) - used:
        log.warning("%s: not using the columns %s", path, ", ".join(sorted(unused)))
    values = {quantity: column[1] for quantity, column in found.items()}
    placing = [quantity for quantity in ("merger_day", "ra", "dec") if quantity in values]

    if "flux_mjy" not in found:
        if missing := [name for name in (*_JET, "distance_mpc") if name not in found]:
            raise SlowglowError(
                f"{path}: it has no column {missing[0]}; give {', '.join(_JET)} and distance_mpc, "
                "or light curves as name, age_days and flux_mjy"
            )
        names = table.cells(label) if label else [""] * len(table)
        columns = {name: values[name] for name in (*_JET, "distance_mpc", *placing)}
        return UserSources(names, columns, Jets(*(values[name] for name in _JET)))

    if "age_days" not in found:
        if dates := table.find("mjd", "jd", "date"):
            raise SlowglowError(f"{path}: column {dates!r} holds dates, not days since the merger")
        raise SlowglowError(f"{path}: it has fluxes but no column age_days (days since the merger)")
    groups: dict[str, list[int]] = {}
    for row, name in enumerate(table.cells(label) if label else [""] * len(table)):
        if label and not name:
            raise table.error(row, label, "it is empty; every row needs its source's name")
        groups.setdefault(name, []).append(row)
    curves = []
    for rows in groups.values():
        rows.sort(key=lambda row: values["age_days"][row])
        ages = values["age_days"][rows]
        if len(rows) < 2:
            raise table.error(
                rows[0], found["age_days"][0], "a light curve needs two points or more"
            )
        if (twice := np.flatnonzero(np.diff(ages) == 0)).size:
            raise table.error(
                rows[twice[0] + 1], found["age_days"][0], "the source has this age twice"
            )
        for quantity in placing:
            if (other := np.flatnonzero(values[quantity][rows] != values[quantity][rows[0]])).size:
                raise table.error(
                    rows[other[0]], found[quantity][0], "it differs within one source"
                )
        curves.append((ages, values["flux_mjy"][rows]))
    first = [rows[0] for rows in groups.values()]
    return UserSources(list(groups), {name: values[name][first] for name in placing}, curves=curves)
