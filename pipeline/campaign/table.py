"""A user's own injections: a table of jet parameters, or of light curves."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...schemas.base import Floats
from ...schemas.errors import SlowglowError
from ...stages.afterglow.population import Jets
from ..process.progress import log
from ..tables.read import Table, read_table

# For each quantity: its unit, the limits of its values, and the other names that it goes by.
_COLUMNS = {
    "e_iso_erg": ("erg", 1e45, 1e56, ("e_iso", "energy")),
    "density_cm3": ("cm-3", 1e-8, 1e5, ("density", "n")),
    "jet_angle_deg": ("deg", 0.5, 90, ("jet_angle", "theta_j")),
    "view_angle_deg": ("deg", 0, 90, ("view_angle", "theta_obs")),
    "distance_mpc": ("Mpc", 0.01, 1e5, ("distance",)),
    "age_days": ("d", 0, 1e5, ("age", "t_days", "time_days", "days", "day", "time", "t")),
    "flux_mjy": ("mJy", 0, 1e12, ("flux",)),
    "merger_day": ("d", -1e5, 1e5, ()),
    "ra": ("deg", 0, 360, ("ra_deg",)),
    "dec": ("deg", -90, 90, ("dec_deg",)),
}
_JET = ("e_iso_erg", "density_cm3", "jet_angle_deg", "view_angle_deg")
_SPELLINGS = {
    "days": "d",
    "degrees": "deg",
    "°": "deg",
    "cm^-3": "cm-3",
    "mjy": "mJy",
    "mpc": "Mpc",
}


@dataclass(frozen=True)
class UserSources:
    """One entry a source. Either ``jets`` or ``curves`` is given."""

    names: list[str]
    columns: dict[str, Floats]
    jets: Jets | None = None
    curves: list[tuple[Floats, Floats]] = field(default_factory=list)


def _column(table: Table, quantity: str) -> tuple[str, Floats] | None:
    """A column's name and values, converted from the unit that it states."""
    from astropy import units

    unit, low, high, aliases = _COLUMNS[quantity]
    if (name := table.find(quantity, *aliases)) is None:
        return None
    values = table.floats(name, largest=high)
    if stated := table.units.get(name):
        try:
            values = values * units.Unit(_SPELLINGS.get(stated, stated)).to(unit)
        except (ValueError, TypeError):
            raise SlowglowError(
                f"{table.path}: column {name!r} is in {stated!r}, which does not convert to {unit}"
            ) from None
    if (bad := np.flatnonzero((values < low) | (values > high))).size:
        cause = f"{values[bad[0]]:g} is not between {low:g} and {high:g} {unit}"
        raise table.error(int(bad[0]), name, cause)
    return name, values


def read_sources(path: Path) -> UserSources:
    table = read_table(path)
    found = {quantity: column for quantity in _COLUMNS if (column := _column(table, quantity))}
    values = {quantity: column[1] for quantity, column in found.items()}
    label = table.find("name", "id", "source")
    if not len(table):
        raise SlowglowError(f"{path}: it has no rows")
    if ("ra" in found) != ("dec" in found):
        raise SlowglowError(f"{path}: it has only one of the columns ra and dec")
    if unused := set(table.names) - {label, *(column[0] for column in found.values())}:
        log.warning("%s: not using the columns %s", path, ", ".join(sorted(unused)))
    placing = [quantity for quantity in ("merger_day", "ra", "dec") if quantity in values]

    if "flux_mjy" not in found:
        if missing := [name for name in (*_JET, "distance_mpc") if name not in found]:
            raise SlowglowError(
                f"{path}: it has no column {missing[0]}; give {', '.join(_JET)} and distance_mpc, "
                "or light curves as name, age_days and flux_mjy"
            )
        names = list(table.cells(label)) if label else [""] * len(table)
        columns = {name: values[name] for name in (*_JET, "distance_mpc", *placing)}
        return UserSources(names, columns, Jets(*(values[name] for name in _JET)))

    if "age_days" not in found:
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
