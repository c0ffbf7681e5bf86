"""Which column of a radio catalogue is the flux, in what unit, and at what frequency."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...schemas.base import Bools, Floats
from ...schemas.catalog import TYPICAL_INDEX
from ...schemas.errors import SlowglowError
from ...schemas.units import parse_unit
from ..process.progress import log
from . import frequencies
from .surveys import KnownSurvey, columns_like
from .table import Table, plain_name, plain_number

# Best first: a row's own flux before its parent source's, and integrated before peak, because a
# beam of CHIME's size holds the whole of a source.
_STEMS = (
    *("totalfluxgaussian", "totalfluxcomponent", "totalflux", "totalfluxsource", "fluxtotal"),
    *("intflux", "fluxint", "integratedflux", "ftot", "fint", "stotal", "stot", "sint", "si"),
    *("speaktot", "st", "fluxdensity", "flux", "s"),
    *("peakflux", "fluxpeak", "fpeak", "fpk", "speak", "sp", "peakint"),
)
_NAME = re.compile(
    rf"({'|'.join(_STEMS)})(?:wide|(\d+(?:\.\d+)?)(mhz|ghz|cm)?)?(\D*(?:jy|jansky)\D*)?"
)
_LIMIT = "(l|ul|lim|limit|upperlimit|islimit|isupperlimit)(flag)?"
_IS_LIMIT = re.compile(r"[<>≤≥].?|u|ul|upper|t|true|y|yes|1(\.0)?", re.IGNORECASE)
_INDEX = r"sp(ec|ectral)?(index|indx|idx|ind|ix)|alpha"
_STEEPEST = 5.0
_NEAR_MHZ = 600.0
"""Of several frequencies, the nearest to the middle of CHIME's band needs the least scaling."""


@dataclass(frozen=True)
class FluxColumn:
    name: str
    unit_mjy: float
    freq_mhz: float | None
    doubt: str = ""
    """Why the frequency may be wrong."""
    by_column: bool = False
    """Whether a column gives the frequency, which every row must then share."""
    others: tuple["FluxColumn", ...] = ()
    """At other frequencies, the best first."""

    def limits(self, table: Table) -> Bools:
        """The rows that a column such as VizieR's ``l_S1.4`` marks as mere limits."""
        own = f"({re.escape(plain_name(self.name))}|flux)"
        names = columns_like(table, f"{_LIMIT}{own}|{own}{_LIMIT}|(?!l$){_LIMIT}")
        marks = [[bool(_IS_LIMIT.fullmatch(c)) for c in table.cells(name)] for name in names]
        return np.asarray(np.reshape(marks, (len(marks), len(table))).any(axis=0))

    def read(self, table: Table) -> tuple[Floats, SlowglowError | None]:
        """mJy. A limit, a word or a negative marker is unknown; the first such word is returned."""
        if self.by_column:
            frequencies.require_one(table, self.freq_mhz, frequencies.of_column(table))
        values, problem = table.numbers(self.name)
        known = (values >= 0) & (values < 1e30) & ~self.limits(table)
        return np.where(known, values, np.nan) * self.unit_mjy, problem

    def fill(self, table: Table, flux_mjy: Floats, index: Floats) -> int:
        """Scale other frequencies' fluxes into the cells that were empty, and count those."""
        if not (self.others and self.freq_mhz and np.isnan(flux_mjy).any()):
            return 0
        empty = np.array([not plain_number(cell) for cell in table.cells(self.name)])
        for other in self.others:
            if (gaps := empty & np.isnan(flux_mjy)).any() and other.freq_mhz:
                scale = (self.freq_mhz / other.freq_mhz) ** np.nan_to_num(index, nan=TYPICAL_INDEX)
                flux_mjy[gaps] = (other.read(table)[0] * scale)[gaps]
        return int((empty & ~np.isnan(flux_mjy)).sum())


def spectral_indices(table: Table) -> Floats:
    """α in flux ∝ ν^α. NaN where there is none, or a marker such as −99."""
    if not (names := columns_like(table, _INDEX)):
        return np.full(len(table), np.nan)
    values = table.numbers(names[0], largest=999)[0]
    return np.where(np.abs(values) <= _STEEPEST, values, np.nan)


def unit_mjy(text: str) -> float | None:
    unit = parse_unit(text)
    return unit.mjy(1) if unit and not unit.kelvin and unit.power == 1 else None


def _mhz(number: str | None, unit: str | None) -> float | None:
    """With no unit, S1.4 is in GHz and S1400 in MHz, and S20 could be anything."""
    if not number or not (unit or "." in number or float(number) > 30):
        return None
    return frequencies.in_mhz(float(number), unit)


def _fluxlike(table: Table, survey: KnownSurvey) -> Iterator[tuple[str, re.Match[str]]]:
    for name in table.columns:
        bare = re.sub(r"(?<=\d)[_p](?=\d)", ".", re.sub(r"[(\[].*", "", name).casefold())
        found = _NAME.fullmatch(re.sub(r"[^\w.]|_", "", bare))
        if found and (found[1] != "si" or survey.unit_of(name)):  # elsewhere a spectral index
            yield name, found


def _column(
    table: Table, survey: KnownSurvey, name: str, found: re.Match[str]
) -> FluxColumn | None:
    """None if its unit, or the frequency in its name, is not sure."""
    notes = f"{table.unit(name)} {table.notes.get(name, '')}".casefold()
    described = None if "wide" in found[0] else re.search(frequencies.QUANTITY, notes)
    mhz = _mhz(found[2], found[3]) or (_mhz(*described.groups()) if described else None)
    usual = "mJy" if mhz == 1400 or found[3] == "cm" else ""  # as VizieR and HEASARC have them
    stated = re.sub(frequencies.QUANTITY, "", table.unit(name), flags=re.I).strip(" ,;")
    unit = unit_mjy(stated or found[4] or survey.unit_of(name) or usual)
    if unit is None or (found[2] and not mhz):
        return None
    if not mhz and (mhz := frequencies.of_column(table)):
        return FluxColumn(name, unit, mhz, by_column=True)
    mhz = mhz or frequencies.of_comments(table)
    if mhz or plain_name(name) == "fluxmjy":
        return FluxColumn(name, unit, mhz)
    if survey.freq_mhz:
        guess = f"its fluxes are taken to be at {survey.freq_mhz:g} MHz, though {survey.doubt}"
        return FluxColumn(name, unit, survey.freq_mhz, guess if survey.doubt else "")
    doubt = "it states no frequency, so its fluxes are taken to be in the survey's own band"
    return FluxColumn(name, unit, None, doubt * (found[1] not in ("flux", "fluxdensity")))


def flux_column(table: Table, survey: KnownSurvey) -> FluxColumn | None:
    """The best of the columns whose unit is known."""
    ranked, unsure = [], []
    for name, found in _fluxlike(table, survey):
        if one := _column(table, survey, name, found):
            far = abs(np.log((one.freq_mhz or _NEAR_MHZ) / _NEAR_MHZ))
            first = plain_name(name) != "fluxmjy", not one.freq_mhz, "wide" not in found[0]
            ranked.append(((*first, far, _STEMS.index(found[1])), one))
        elif len(found[1]) > 2 or found[2]:
            unsure.append(name)
    options = [one for _, one in sorted(ranked, key=lambda option: option[0])]
    if unsure and not (options and all(map(plain_number, table.cells(options[0].name)))):
        cause = "has no unit of flux that is known, so it is not used; call it flux_mjy or flux_jy"
        log.warning("%s: column %r %s", table.path, unsure[0], cause)
    if not options:
        return None
    bands = list({one.freq_mhz: one for one in reversed(options) if one.freq_mhz}.values())
    bands.sort(key=options.index)
    if (best := options[0]).freq_mhz and len(bands) > 1:  # a band that few rows have gives way
        filled = [sum(map(bool, map(plain_number, table.cells(one.name)))) for one in bands]
        best = next(one for one, n in zip(bands, filled, strict=True) if n >= 0.8 * max(filled))
    if best.doubt:
        log.warning("%s: %s; state the frequency in a column freq_mhz", table.path, best.doubt)
    return replace(best, others=tuple(one for one in bands if one is not best))
