"""What an image's header and name say of its polarisation, beam, frequency, unit and date."""

import math
import re
from contextlib import suppress

from ...schemas.band import Band
from ...schemas.grid import Beam
from ...schemas.units import parse_unit
from .dates import parse_date
from .fits_cards import DEGREES, quantity, stated_band
from .fits_table import Table, hdus
from .image_hdus import ImageHdu
from .refusal import Unusable
from .stated import Gaps

_STOKES = dict(enumerate(("YX", "XY", "YY", "XX", "LR", "RL", "LL", "RR", "I", *"IQUV"), -8))
"""By FITS's codes. 0 is none of them, and is what some writers put for total intensity."""
_OTHER = "[quv]|xx|yy|xy|yx|rr|ll|rl|lr"
_SAID = re.compile(
    rf"stokes[-_ .]?({_OTHER})(?![a-z])|^image\.({_OTHER})\.|-({_OTHER})-image", re.I
)
_HINTED = re.compile(r"[-_.]([QUV]|XX|YY|XY|YX|RR|LL|RL|LR)[-_.]|\.([quv])\.")
_AIPS_BEAM = re.compile(r"AIPS\s.*BMAJ=\s*(\S+)\s+BMIN=\s*(\S+)\s+BPA=\s*(\S+)")
_LIGHT_M_MHZ = 299.792458
_METRES = {"": 1.0, "m": 1.0, "cm": 1e-2, "mm": 1e-3}
_RADIO_MHZ = (1.0, 1e7)
_BOLTZMANN_MJY_M2_PER_K = 1.380649e6


def _along(header: Table, axis: int, index: int = 0) -> float | None:
    """The value of an axis at a pixel, which counts from 0."""
    value, step, pixel = (
        quantity(header, f"{key}{axis}", {"": 1.0}, "", signed=True)
        for key in ("CRVAL", "CDELT", "CRPIX")
    )
    steps = index + 1 - (1 if pixel is None else pixel)
    return None if value is None else value + (1 if step is None else step) * steps


def stokes_i_plane(hdu: ImageHdu, gaps: Gaps) -> dict[int, int]:
    """Where Stokes I lies, for `ImageHdu.load`. Other polarisations and cubes are refused."""
    header, axis, held = hdu.header, hdu.axis("STOKES"), []
    for n, length in hdu.lengths.items():
        is_stokes = n == axis and n > hdu.sky_axes[1] and length <= len(_STOKES)
        if length > 1 and n not in hdu.sky_axes and not is_stokes:
            name = header.text(f"CTYPE{n}") or f"axis {n}"
            raise Unusable(
                f"a cube of {length:,} planes along {name}, not one image; average them, or "
                "write each epoch to a file of its own"
            )
    if axis and _along(header, axis) is not None:
        codes = (_along(header, axis, index) or 0 for index in range(hdu.lengths.get(axis, 1)))
        held = [_STOKES.get(round(code), f"code {code:g}") for code in codes]
    elif axis and hdu.lengths.get(axis, 1) > 1:
        raise Unusable(f"a cube of Stokes planes that does not say which is I; add CRVAL{axis}")
    if held and "I" not in held:
        raise _not_stokes_i(" and ".join(held), "its Stokes axis")
    if len(held) < 2:
        _check_words(header, gaps, has_axis=bool(held))
    return {axis: held.index("I")} if axis in hdu.lengths and axis and held else {}


def _check_words(header: Table, gaps: Gaps, *, has_axis: bool) -> None:
    """A cut-out often loses its Stokes axis, or is given a new one that always says I."""
    name = header.path.name
    found = {"its name": _SAID.search(name)}
    for key in ("STOKES", "POL", "POLAR"):
        text = _STOKES.get(header.cards.get(key, 0) if key == "STOKES" else 0, header.text(key))
        found[f"its {key} card"] = re.fullmatch(f"(?:stokes ?)?({_OTHER})", text, re.I)
    for key in ("BTYPE", "OBJECT", "EXTNAME"):
        found[f"its {key} card"] = _SAID.search(header.text(key))
    if not has_axis:
        folder = header.path.absolute().parent.name
        found["its name"] = found["its name"] or _HINTED.search(name)
        found["its folder's name"] = re.fullmatch(r"stokes_?([quv])(?:_images)?", folder, re.I)
        history = " ".join(header.history)
        found["its HISTORY"] = re.search(r"INVERT: +stokes=([quv]) ", f"{history} ", re.I)
        if feed := re.search(r"INVERT: +stokes=(xx|yy|rr|ll) ", f"{history} ", re.I):
            gaps.doubts.append(f"its HISTORY names only {feed[1].upper()}: taking it as Stokes I")
    for where, match in found.items():
        if match:
            raise _not_stokes_i(match[match.lastindex or 0].upper(), where)


def _not_stokes_i(held: str, where: str) -> Unusable:
    return Unusable(f"it is Stokes {held}, by {where}; give the Stokes I image")


def image_beam(hdu: ImageHdu, plane: int, north_deg: float) -> Beam | None:
    """From the cards, or else CASA's table, or else AIPS's last word in the HISTORY.

    ``north_deg`` is the ICRS position angle of north in the image's frame.
    """
    header = hdu.header
    major, minor, angle = (_angle(header, key) for key in ("BMAJ", "BMIN", "BPA"))
    if not major:
        major, minor, angle = _tabled_beam(header, plane) or _logged_beam(header) or (0, 0, 0)
    if not major:
        return None
    if not (0 < major <= 90 and 0 <= minor <= 90 and math.isfinite(angle)):
        raise Unusable(f"its beam, {major:g}° × {minor:g}°, is impossible; correct BMAJ and BMIN")
    angle = math.fmod(angle + round(north_deg, 3), 180)
    return Beam(ew_deg=minor or major, ns_deg=major, max_ns_deg=major, angle_deg=angle)


def _angle(header: Table, key: str) -> float:
    value = quantity(header, key, DEGREES, "deg", signed=True)
    if value is None and header.text(key):
        raise Unusable(f"its {key}, {header.text(key)!r}, is not an angle; correct or remove it")
    return value or 0.0


def _tabled_beam(header: Table, plane: int) -> tuple[float, ...] | None:
    table = next((one for one in hdus(header.path) if one.cards.get("EXTNAME") == "BEAMS"), None)
    if table is None:
        return None
    rows = table.load()
    row = rows[min(plane, len(rows) - 1)]
    usual = {"BMAJ": "arcsec", "BMIN": "arcsec", "BPA": "deg"}
    return tuple(
        float(row[key]) * DEGREES[(rows.columns[key].unit or unit).lower()]
        for key, unit in usual.items()
    )


def _logged_beam(header: Table) -> tuple[float, ...] | None:
    for match in filter(None, map(_AIPS_BEAM.search, reversed(header.history))):
        with suppress(ValueError):
            return tuple(map(float, match.groups()))
    return None


def image_band(hdu: ImageHdu) -> Band | None:
    """As `stated_band`, or from an axis of wavelength. One that no radio telescope has is junk."""
    header, band = hdu.header, stated_band(hdu.header)
    mhz = band.channel_mhz[0] if band else 0
    if axis := hdu.axis("LAMBDA|WAVE.*"):
        metres = (_along(header, axis) or 0) * _METRES.get(header.text(f"CUNIT{axis}").lower(), 0)
        mhz = _LIGHT_M_MHZ / metres if metres > 0 else mhz
    if not _RADIO_MHZ[0] <= mhz <= _RADIO_MHZ[1]:
        return None
    return Band(channel_mhz=(mhz,), sub_band=(0,), polarisations=("I",))


def mjy_per_unit(stated: str, gaps: Gaps, beam: Beam | None, band: Band | None) -> float:
    """A brightness temperature is converted by the Rayleigh-Jeans law, over the beam."""
    if re.search(r"jy.*pix", stated, re.I):
        raise Unusable(f"its unit is {stated}, as a model's is; give the restored image in Jy/beam")
    mjy, own = gaps.mjy_per_unit(stated), parse_unit(stated)
    unit = own if own and own.power == 1 else parse_unit(gaps.settings.unit or "")
    if unit is None or not unit.kelvin or beam is None:
        return mjy
    if band is None:
        raise Unusable("it is in kelvin, but states no frequency; add RESTFRQ, in Hz")
    steradians = math.pi / math.log(16) * math.radians(beam.ew_deg) * math.radians(beam.ns_deg)
    per_m2 = (band.channel_mhz[0] / _LIGHT_M_MHZ) ** 2
    return unit.factor * 2 * _BOLTZMANN_MJY_M2_PER_K * per_m2 * steradians


def image_dates(stated: list[str], gaps: Gaps) -> list[str]:
    """DATE-OBS has the say: a mosaic can keep the MJD-OBS of another of its fields."""
    dates = [re.sub(r"^(\d\d)/(\d\d)/(\d\d)(?=T|$)", r"19\3-\2-\1", text) for text in stated]
    calendar = [text for text in dates if not text.startswith("mjd:")][:1]
    if not calendar:
        return dates[:1]
    with suppress(Unusable):
        when = parse_date(calendar[0])
        for text in (text for text in dict.fromkeys(dates) if text.startswith("mjd:")):
            other = parse_date(text)
            if when.kind == "date" and math.floor(other.mjd) == when.mjd:
                return [text]
            if not when.agrees_with(other):
                gaps.doubts.append(f"it is dated {when}, so its MJD, {other}, is not used")
    return calendar
