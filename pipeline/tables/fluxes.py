"""Which column of a radio catalogue is the flux, in what unit, and at what frequency."""

import re
from dataclasses import dataclass

import numpy as np

from ...schemas.base import Floats
from ...schemas.errors import SlowglowError
from ...schemas.units import parse_unit
from ..process.progress import log
from .table import Table, plain_name, plain_number

# What marks each survey in its sources' names, its columns, its file's name or its comments; its
# frequency in MHz; and its unit, for exports that state none.
_SURVEYS = {
    r"NVSS(?!_?dist)|\bpeak int\b": (1400.0, "mJy"),
    r"(?-i:FIRST)(?!_?dist)|\bfint\b|sideprob": (1400.0, "mJy"),
    r"VLASS": (3000.0, "mJy"),
    r"LoTSS|\bILT ?J": (144.0, "mJy"),
    r"TGSS": (150.0, "mJy"),
    r"WENSS|\bWN[BH ]?\d{4}": (325.0, "mJy"),
    r"RACS(?![-_ ]?(mid|high))": (887.5, "mJy"),
    r"RACS[-_ ]?mid": (1367.5, "mJy"),
    r"RACS[-_ ]?high": (1655.5, "mJy"),
    r"SUMSS": (843.0, "mJy"),
    r"VLSS": (73.8, "Jy"),
    r"GLEAM": (200.0, "Jy"),
}
# Best first: integrated before peak, because a beam of CHIME's size holds the whole of a source.
_STEMS = (
    *("totalfluxsource", "totalflux", "fluxtotal", "intflux", "fluxint", "integratedflux"),
    *("ftot", "fint", "stotal", "stot", "sint", "speaktot", "st", "fluxdensity", "flux", "s"),
    *("peakflux", "fluxpeak", "fpeak", "fpk", "speak", "sp", "peakint"),
)
_FREQUENCY = r"(\d+(?:\.\d+)?) ?(mhz|ghz|cm)"
_NAME = re.compile(
    rf"({'|'.join(_STEMS)})(?:wide|(\d+(?:\.\d+)?)(mhz|ghz|cm)?)?(\D*(?:jy|jansky)\D*)?"
)
_NEAR_MHZ = 600.0
"""Of several frequencies, the nearest to the middle of CHIME's band needs the least scaling."""


@dataclass(frozen=True)
class FluxColumn:
    name: str
    unit_mjy: float
    freq_mhz: float | None

    def read(self, table: Table) -> tuple[Floats, SlowglowError | None]:
        """mJy. A limit, a word or a negative marker is unknown; the first such word is returned."""
        try:
            values, problem = table.floats(self.name, empty=np.nan), None
        except SlowglowError as error:
            number = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d\d?)?")
            cells = [
                c * bool(number.fullmatch(c)) for c in map(plain_number, table.cells(self.name))
            ]
            values = table.with_columns({self.name: cells}).floats(self.name, empty=np.nan)
            problem = error
        return np.where((values >= 0) & (values < 1e30), values, np.nan) * self.unit_mjy, problem


def unit_mjy(text: str) -> float | None:
    unit = parse_unit(text)
    return unit.mjy(1) if unit and not unit.kelvin and unit.power == 1 else None


def _mhz(number: str | None, unit: str | None) -> float | None:
    """With no unit, S1.4 is in GHz and S1400 in MHz, and S20 could be anything."""
    if not number or not float(number) or not (unit or "." in number or float(number) > 30):
        return None
    if unit == "cm":  # bands go by round wavelengths, and surveys by these frequencies
        return {20: 1400.0, 21: 1400.0, 36: 843.0, 92: 325.0}.get(
            round(min(float(number), 1e6)), 29979 / float(number)
        )
    return float(number) * (1000 if unit == "ghz" or (not unit and float(number) < 30) else 1)


def _survey(table: Table, first_name: str) -> tuple[float | None, str]:
    for text in (first_name, " ".join(table.columns), table.path.name, table.preamble):
        found = {survey for mark, survey in _SURVEYS.items() if re.search(mark, text, re.I)}
        if len(found) == 1:
            return found.pop()
    return None, ""


def _frequency_column(table: Table) -> float | None:
    if not (name := table.find("freq_mhz", "frequency_mhz", "freq_ghz", "freq", "frequency")):
        return None
    values = FluxColumn(name, 1, None).read(table)[0]
    if not (values := values[values > 0]).size:
        return None
    if values.max() > 1.2 * values.min():
        raise SlowglowError(f"{table.path}: column {name!r} varies; give fluxes at one frequency")
    # Whatever the unit, only one reading is a radio survey's frequency.
    middle = float(np.median(values))
    return middle * 1000 if middle < 30 else middle / 1e6 if middle > 1e6 else middle


def flux_column(table: Table, first_name: str) -> FluxColumn | None:
    """``first_name`` is the heading and first cell of the names, which often tell the survey."""
    survey_mhz, survey_unit = _survey(table, first_name)
    options, unsure = [], []
    for name in table.columns:
        bare = re.sub(r"[(\[].*", "", name).casefold()
        if not (
            found := _NAME.fullmatch(
                re.sub(r"[^\w.]|_", "", re.sub(r"(?<=\d)[_p](?=\d)", ".", bare))
            )
        ):
            continue
        described = re.search(
            _FREQUENCY, f"{table.unit(name)} {table.notes.get(name, '')}".casefold()
        )
        mhz = _mhz(found[2], found[3]) or (_mhz(*described.groups()) if described else None)
        usual = "mJy" if mhz == 1400 or found[3] == "cm" else ""  # as VizieR and HEASARC have them
        stated = re.sub(_FREQUENCY, "", table.unit(name), flags=re.I).strip(" ,;")
        unit = unit_mjy(stated or found[4] or survey_unit or usual)
        if unit is None or (found[2] and not mhz):
            unsure += [name] if len(found[1]) > 2 else []
            continue
        own = plain_name(name) == "fluxmjy"
        mhz = mhz or _frequency_column(table) or (None if own else survey_mhz)
        far = abs(np.log((mhz or _NEAR_MHZ) / _NEAR_MHZ))
        options.append(
            ((not own, not mhz, far, _STEMS.index(found[1])), FluxColumn(name, unit, mhz))
        )
    if options:
        return min(options, key=lambda option: option[0])[1]
    if unsure:
        cause = "has no unit of flux that is known, so it is not used; call it flux_mjy or flux_jy"
        log.warning("%s: column %r %s", table.path, unsure[0], cause)
    return None
