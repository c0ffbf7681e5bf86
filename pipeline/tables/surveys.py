"""The catalogues that are known: how each is recognised, and what its columns and flags mean."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...schemas.base import Bools, Floats
from ...schemas.units import parse_unit
from .table import Table, plain_name, squeezed


@dataclass(frozen=True)
class Flag:
    """A column that marks rows which are not to be counted."""

    columns: str
    marks: Callable[[Floats], Bools]


@dataclass(frozen=True)
class KnownSurvey:
    """Each text but the name is a pattern, and those of columns fit them when `squeezed`."""

    name: str
    freq_mhz: float | None
    mark: str
    """In its sources' names, or in comments."""
    columns: str
    """Those that few other catalogues have."""
    mjy: str = ""
    jy: str = ""
    """Its columns of flux, by their unit where the file states none."""
    flags: tuple[Flag, ...] = ()
    parts: str = ""
    """A column in which M marks a whole source, and C the components that make it up."""
    doubt: str = ""
    """Why a table may be another survey's."""

    def unit_of(self, column: str) -> str:
        units = {"mJy": self.mjy, "Jy": self.jy}
        return next(
            (unit for unit, own in units.items() if re.fullmatch(own, squeezed(column))), ""
        )


DUPLICATE = Flag("duplicateflag|dupflag", lambda flag: flag >= 2)
"""VLASS's second sightings of a source. No other catalogue has the column."""
_POOR = Flag("qual(ity)?flag", lambda flag: (flag > 0) & (flag != 4))  # 4: peak above total
_SIDELOBE = Flag("sideprob|sidelobeprob(ability)?|ps", lambda chance: chance > 0.1)
_FITTED = "(total|peak)flux(source|gaussian|component)?|ftot|fpeak|fpk|s(tot|total|peak|int)"
_OF_SOURCE = "totalfluxsource"
_FIELD = r"_\d{4}[-+]\d\d"
"""In the identifiers of RACS. Only RACS-low's fields end in a letter."""

SURVEYS = (
    KnownSurvey("NVSS", 1400, r"NVSS(?!_?dist)", "peakint", "s14|sint|speak", "peakint"),
    KnownSurvey(
        "FIRST", 1400, r"(?-i:FIRST)(?!_?dist)", "fint|sideprob|sidelobeprob",
        "fint|fpeak|(int|peak)flux", flags=(_SIDELOBE,),
    ),
    KnownSurvey("VLASS", 3000, "VLASS", DUPLICATE.columns, _FITTED, flags=(_POOR,)),
    KnownSurvey("LoTSS", 144, r"LoTSS|ILT ?J", "mosaicid", _FITTED),
    KnownSurvey("TGSS", 150, "TGSS", "mosaicname", _FITTED),
    KnownSurvey(
        "WENSS", 325, r"WENSS|WN[BH ]?\d{4}", "(int)?flux92cm|flg1", "sint|speak|si|sp",
        parts=r"(source|src)?type|fla?g1?",
    ),
    KnownSurvey("RACS-low", 887.5, rf"RACS(?![-_ ]?(mid|high)|{_FIELD}(?!A))", _OF_SOURCE, _FITTED),
    KnownSurvey("RACS-mid", 1367.5, rf"RACS(?![-_ ]?(low|high|dr1)|{_FIELD}A)", "psfmaj", _FITTED),
    KnownSurvey("RACS-high", 1655.5, rf"RACS(?![-_ ]?(low|mid|dr1)|{_FIELD}A)", "psfmaj", _FITTED),
    KnownSurvey("SUMSS", 843, "SUMSS", "(int)?flux36cm", "st|sp"),
    KnownSurvey("VLSSr", 73.8, "VLSS", "peakint", jy="sp|si|peakint"),
    KnownSurvey("GLEAM", 200, "GLEAM", "(fint|intflux)wide", jy=r"(fint|(int|peak)flux)(wide|\d+)"),
)  # fmt: skip
PYBDSF = KnownSurvey("PyBDSF", None, "PyBDS[FM]", "islid", jy=_FITTED)
"""A source finder, which writes Jy. The surveys that were made with it publish mJy."""
UNKNOWN = KnownSurvey("", None, "", "")

_NVSS_MOST_RMS_JY = 0.01
"""NRAO gives NVSS and VLSSr the same columns, but their noise is 0.45 and 100 mJy."""


def columns_like(table: Table, pattern: str) -> list[str]:
    return [
        name
        for name in table.columns
        if pattern and any(re.fullmatch(pattern, form(name)) for form in (squeezed, plain_name))
    ]


def _marked(text: str) -> Callable[[KnownSurvey], object]:
    return lambda survey: re.search(rf"(?<![a-z])(?:{survey.mark})", text, re.IGNORECASE)


def _named(name: str) -> Callable[[KnownSurvey], object]:
    return lambda survey: survey.name == name


def _clues(table: Table, label: str | None) -> Iterator[Callable[[KnownSurvey], object]]:
    """Tests of what the table holds, the surest first."""
    others = columns_like(table, r"(source|component|comp|gaussian)(name|id)|(tile|field)id")
    for names in [label, *others] if label else others:
        yield _marked(" ".join([names, *table.cells(names)[:3]]))
    yield _marked(" ".join(table.columns))
    yield lambda survey: columns_like(table, survey.columns)
    for name in columns_like(table, "irms") if columns_like(table, "peakint") else ():
        if (rms := table.numbers(name)[0])[rms > 0].size:
            jy = unit.factor if (unit := parse_unit(table.unit(name))) else 1
            yield _named("NVSS" if jy * np.median(rms[rms > 0]) < _NVSS_MOST_RMS_JY else "VLSSr")
    yield _marked(table.preamble)


def recognised(table: Table, label: str | None) -> KnownSurvey:
    """By its sources' names, its columns and its comments. ``label`` is the column of names.

    The file's name may settle the frequency, with a doubt, but never the unit.
    """
    left = list(SURVEYS)
    for clue in _clues(table, label):
        left = [survey for survey in left if clue(survey)] or left
    named = list(filter(_marked(table.path.name), left))
    found = (named or left)[0] if len(left) < len(SURVEYS) else UNKNOWN
    if found.name and len(left) > 1:
        found = replace(found, doubt=f"it could be {' or '.join(one.name for one in left)}")
    # PyBDSF's own lists number their sources, where the surveys name theirs.
    ids = [table.numbers(name)[1] is None for name in columns_like(table, "sourceid")]
    if _marked(table.preamble)(PYBDSF) or (any(ids) and columns_like(table, PYBDSF.columns)):
        if found.name and label and _marked(" ".join(table.cells(label)[:3]))(found):
            return replace(found, mjy="", jy="")  # it could be in either's unit
        doubt = f"it is PyBDSF's own list, and only mentions {found.name}"
        return replace(PYBDSF, freq_mhz=found.freq_mhz, doubt=doubt)
    if not found.name and len(named) == 1:
        return replace(named[0], name="", mjy="", jy="", doubt="only the file's name says so")
    return found


def flagged(table: Table, survey: KnownSurvey) -> dict[str, Bools]:
    """The rows that each of the survey's flags rules out."""
    return {
        name: flag.marks(table.numbers(name, largest=999)[0])
        for flag in (DUPLICATE, *survey.flags)
        for name in columns_like(table, flag.columns)
    }


def kinds(table: Table, survey: KnownSurvey) -> tuple[Bools, Bools]:
    """Which rows are whole sources of several components, and which are such components."""
    cells = np.array([table.cells(name) for name in columns_like(table, survey.parts)], str)
    cells = cells.reshape(len(cells), len(table))
    whole, part = (np.isin(cells, [mark, mark.lower()]).any(axis=0) for mark in "MC")
    return np.asarray(whole), np.asarray(part)
