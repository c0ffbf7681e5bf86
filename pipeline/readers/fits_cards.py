"""What the optional cards of a FITS header say of a map's frame, beam, frequency and date."""

import math
import re
from collections.abc import Mapping

from ...schemas.band import Band
from ...schemas.grid import Beam, Frame
from .fits_table import Table
from .refusal import Unusable
from .stated import OTHER_FRAME, Gaps, beam_of, text_of

_BEAM_CARDS = ("BEAM_EW", "BEAM_NS", "BEAM_MAX")
DEGREES = {"deg": 1.0, "arcmin": 1 / 60, "arcsec": 1 / 3600, "rad": 180 / math.pi}
_MHZ = {"hz": 1e-6, "khz": 1e-3, "mhz": 1.0, "ghz": 1e3}
_FREQUENCY_CARDS = ("FREQ", "FREQUENC", "OBSFREQ", "CFREQ", "REFFREQ", "RESTFRQ", "RESTFREQ")
_LEAST_HZ = 1e6
"""A bare frequency is in Hz by the FITS standard, but a smaller one is some writer's MHz or GHz."""
_SKEW = 0.1
"""The correlation between east and north above which a beam's tilt is worth a warning."""
_QUANTITY = re.compile(r"([-+]?[\d.]+(?:e[-+]?\d+)?) ?([a-z]*)")


def frame_of(table: Table, gaps: Gaps) -> Frame:
    """The frame, provided that it is of the year 2000: HEALPix pixels cannot be turned exactly."""
    frame = gaps.frame(table.text("COORDSYS", "SKYCOORD"))
    system = table.text("RADESYS", "RADECSYS").upper()
    if frame == "galactic" or (system == "ICRS" and frame == "equatorial"):
        return frame
    if system not in ("", "ICRS", "FK5", "J2000"):
        raise Unusable(f"its RADESYS is {system}; {OTHER_FRAME}")
    # EPOCH is the old name of EQUINOX. Some writers put 0 for "none".
    for key in ("EQUINOX", "EPOCH"):
        if year := table.text(key):
            if not re.fullmatch(r"(J?2000|0)(\.0*)?", year.upper()):
                raise Unusable(f"its {key} is {year}; {OTHER_FRAME}")
            break
    return frame


def stated_beam(table: Table, frame: Frame, gaps: Gaps) -> Beam | None:
    """From our own cards, or else ``BMAJ``, ``BMIN`` and ``BPA``, or else ``FWHM``."""
    if table.text("BEAM_MAX"):
        return beam_of([table.text(key) for key in _BEAM_CARDS])
    major = quantity(table, "BMAJ", DEGREES, "deg") or quantity(table, "FWHM", DEGREES)
    if not major:
        if any(table.text(key).strip("0.") for key in ("BMAJ", "FWHM")):
            gaps.doubts.append("its BMAJ or FWHM is not a width with a unit; see --beam-deg")
        return None
    minor = quantity(table, "BMIN", DEGREES, "deg") or major
    angle = math.radians(quantity(table, "BPA", DEGREES, "deg", signed=True) or 0)
    if frame != "equatorial":  # the map's north turns against the telescope's across the sky
        angle = math.pi / 4
    sine, cosine = math.sin(angle), math.cos(angle)
    east = math.hypot(major * sine, minor * cosine)
    north = math.hypot(major * cosine, minor * sine)
    beam = beam_of([round(width, 9) for width in (east, north, north)])
    if abs((major**2 - minor**2) * sine * cosine) > _SKEW * east * north:
        gaps.doubts.append(f"its beam is tilted: taking {east:.3g}° × {north:.3g}°, east by north")
    return beam


def stated_band(table: Table) -> Band | None:
    """One channel, at the frequency of a spectral axis or else of a card."""
    found = []
    if axis := spectral_axis(table):
        unit = table.text(f"CUNIT{axis}").lower()
        value, step, pixel = (
            quantity(table, f"{key}{axis}", {"": 1.0}, "", signed=True)
            for key in ("CRVAL", "CDELT", "CRPIX")
        )
        first = (value or 0) + (step or 0) * (1 - (1 if pixel is None else pixel))
        found.append(first * _MHZ.get(unit or "hz", 0) if unit or first >= _LEAST_HZ else None)
    for key in _FREQUENCY_CARDS:
        bare = quantity(table, key, {"": 1.0}, "") or 0
        found.append(quantity(table, key, _MHZ, "hz" if bare >= _LEAST_HZ else None))
    mhz = next((value for value in found if value and 0 < value < math.inf), None)
    return None if mhz is None else Band(channel_mhz=(mhz,), sub_band=(0,), polarisations=("I",))


def spectral_axis(table: Table) -> int | None:
    return next((n for n in range(1, 5) if table.text(f"CTYPE{n}").upper()[:4] == "FREQ"), None)


def stated_dates(table: Table) -> list[str]:
    """The time of observation in either header. ``DATE`` is only when the file was written."""
    for suffix in ("-OBS", "_OBS", "-BEG", "-AVG", "OBS"):
        dates = []
        for cards in (table.cards, table.primary):
            if mjd := text_of(cards.get(f"MJD{suffix}")):
                dates.append(f"mjd:{mjd}")
            if date := text_of(cards.get(f"DATE{suffix}")):
                clock = text_of(cards.get(f"TIME{suffix}"))
                dates.append(f"{date}T{clock}" if clock and len(date) <= 10 else date)
        if dates:
            return dates
    return []


def quantity(
    table: Table,
    key: str,
    units: Mapping[str, float],
    usual: str | None = None,
    *,
    signed: bool = False,
) -> float | None:
    """A card's number times its unit: the one after it, or in its comment, or else the usual."""
    if (match := _QUANTITY.fullmatch(table.text(key).lower())) is None:
        return None
    words = [match[2]] if match[2] else re.findall("[a-z]+", table.comments.get(key, "").lower())
    short = (re.sub(r"(?<=...)(rees?|utes?|onds?|ians?|s)$", "", word) for word in words)
    unit = next((word for word in short if word in units), None if match[2] else usual)
    try:
        value = float(match[1]) * units[unit] if unit is not None else math.nan
    except ValueError:
        return None
    return value if math.isfinite(value) and (signed or value > 0) else None
