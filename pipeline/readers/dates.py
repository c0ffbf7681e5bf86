"""Dates as files, their names and people state them."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import combinations
from typing import Literal

from ...stages.sky.time import datetime_to_mjd, lsd_to_mjd, mjd_to_datetime, mjd_to_lsd
from .refusal import Unusable

DATE_FLAG = "--date (such as 2022-01-24, lsd:3000 or an MJD)"

_FIRST_MJD, _LAST_MJD = 33282, 124593  # 1950 to 2200
_ZEROS_MJD = (40587, 51544, 51544.5)  # Unix time's, and J2000 as a date and as an instant
_ROUNDING_DAYS = 60 / 86400
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_YEAR = r"(?P<year>(?:19|2[01])\d\d)"
_MONTH = "(?P<month>" + "|".join(f"{name}|{name[:3]}" for name in _MONTHS) + "|sept)"
_GAP = r"[-_./ ]"
_CLOCK = (
    # Four digits after an underscore are more often an nside or a band than a time.
    r"(?:(?:t|[-_ ](?=\d\d[-_:.h]?\d\d[-_:.m]?\d\d|\d\d[:h]\d\d))"
    r"(?P<hour>[01]\d|2[0-3])[-_:.h]?(?P<minute>[0-5]\d)(?:[-_:.m]?(?P<second>[0-5]\d|60))?)?"
)
_CALENDARS = tuple(
    re.compile(rf"(?<!\d){date}{_CLOCK}(?!\d)")
    for date in (
        rf"{_YEAR}(?P<gap>{_GAP})(?P<month>\d\d?)(?P=gap)(?P<day>\d\d?)",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)(?:(?=\d{{6}}(?!\d))(?P<packed>\d{{6}}))?",
        rf"{_YEAR}{_GAP}?{_MONTH}{_GAP}?(?P<day>\d\d?)",
        rf"(?P<day>\d\d?){_GAP}?{_MONTH}{_GAP}?{_YEAR}",
        rf"(?<![a-z]){_MONTH}{_GAP}?(?P<day>\d\d?),?{_GAP}{_YEAR}",
        rf"(?P<day>\d\d?)(?P<either>{_GAP})(?P<month>\d\d?)(?P=either){_YEAR}",
    )
)
_NUMBERED = re.compile(r"(?<![a-z])(?P<scale>[lc]sd|mjd)[-_:= ]?(?P<number>\d+(?:\.\d+)?)")


@dataclass(frozen=True)
class When:
    """An instant, or the start of a whole calendar or sidereal day."""

    mjd: float
    kind: Literal["instant", "date", "lsd"]

    def __post_init__(self) -> None:
        if not _FIRST_MJD <= self.mjd < _LAST_MJD:
            raise ValueError("not between 1950 and 2200")

    @classmethod
    def from_lsd(cls, lsd: float) -> "When":
        return cls(lsd_to_mjd(float(math.floor(lsd))), "lsd")

    @property
    def is_placeholder(self) -> bool:
        """Whether it is a zero of time, which software writes when it has no date."""
        return self.kind != "lsd" and self.mjd in _ZEROS_MJD

    def __str__(self) -> str:
        if self.kind == "lsd":
            return f"sidereal day {round(mjd_to_lsd(self.mjd))}"
        return f"{mjd_to_datetime(self.mjd):%Y-%m-%d{'T%H:%M:%S' * (self.kind == 'instant')}}"

    def sidereal_day_mjd(self) -> float:
        """The start of the sidereal day that holds an instant, or that first starts on a date."""
        if self.kind == "date":
            return lsd_to_mjd(float(math.ceil(mjd_to_lsd(self.mjd))))
        return lsd_to_mjd(float(math.floor(mjd_to_lsd(self.mjd + _ROUNDING_DAYS))))

    def agrees_with(self, other: "When") -> bool:
        """Whether both can describe one day's map, say by its start and its middle."""
        if self.kind == other.kind:
            return abs(self.mjd - other.mjd) < 0.51
        first, second = (w.mjd + (0 if w.kind == "instant" else 0.5) for w in (self, other))
        return abs(first - second) <= 1


def date_text(date: object) -> str:
    """A date given from Python, as text for ``parse_date``. An astropy ``Time`` is put in UTC."""
    utc = getattr(date, "utc", None)
    return str(date if utc is None else utc.isot)


def parse_date(text: str) -> When:
    """A whole text as a date: ISO 8601, ``lsd:3000``, an MJD, or a spelling used in names."""
    plain = re.sub(r"\s*(utc?|gmt)$", "", text.strip().lower())
    try:
        if re.fullmatch(r"\d{5}(\.\d*)?", plain):
            return _numbered("mjd", plain)
        if match := _NUMBERED.fullmatch(plain):
            return _numbered(match["scale"], match["number"])
        if re.match(r"\d{4}-?\d\d-?\d\d[t ]\d", plain):
            leapless = re.sub(r"(?<=:59:)60", "59", plain)
            return When(datetime_to_mjd(datetime.fromisoformat(leapless.upper())), "instant")
        for pattern in _CALENDARS:
            if match := pattern.fullmatch(plain):
                return _calendar(match)
    except (ValueError, OverflowError) as error:
        raise Unusable(f"{text!r} is not a usable date ({error}); give {DATE_FLAG}") from None
    raise Unusable(f"{text!r} is not a date; give {DATE_FLAG}")


def date_in_name(name: str) -> When | None:
    if re.search(r"(?:[lc]sd|mjd)[-_]?\d{4,5}-\d{4,5}[_.]", name.lower()):
        raise Unusable(f"its name holds a range of days; give {DATE_FLAG}")
    return one_date(list(_dates_in(name.lower())), "its name holds")


def one_date(dates: Sequence[When], where: str) -> When | None:
    """The most exact of several statements of a date, provided that they agree."""
    if not all(a.agrees_with(b) for a, b in combinations(dates, 2)):
        raise Unusable(f"{where} different dates; give {DATE_FLAG}")
    return min(dates, key=lambda when: ("lsd", "instant", "date").index(when.kind), default=None)


def _dates_in(name: str) -> Iterator[When]:
    for pattern in (_NUMBERED, *_CALENDARS):
        for match in pattern.finditer(name):
            try:
                numbered = pattern is _NUMBERED
                yield _numbered(match["scale"], match["number"]) if numbered else _calendar(match)
            except (ValueError, OverflowError) as error:
                raise Unusable(
                    f"{match[0]!r} in its name is not a usable date ({error}); give {DATE_FLAG}"
                ) from None
        name = pattern.sub("#", name)  # so that no digit is read twice


def _numbered(scale: str, number: str) -> When:
    if scale == "mjd":
        return When(float(number), "instant" if "." in number else "date")
    return When.from_lsd(float(number))


def _calendar(match: re.Match[str]) -> When:
    parts = match.groupdict()
    day, name = int(parts["day"]), parts["month"]
    month = int(name) if name.isdigit() else [m[:3] for m in _MONTHS].index(name[:3]) + 1
    if parts.get("either") and day != month:
        if max(day, month) <= 12:
            raise ValueError("day and month could be either way round")
        month, day = sorted((day, month))
    clock = re.findall("..", parts.get("packed") or "") or [
        parts[key] for key in ("hour", "minute", "second") if parts[key]
    ]
    hour, minute, second = (int(value) for value in (*clock, 0, 0, 0)[:3])
    time = datetime(int(parts["year"]), month, day, hour, minute, min(second, 59))
    return When(datetime_to_mjd(time), "instant" if clock else "date")
