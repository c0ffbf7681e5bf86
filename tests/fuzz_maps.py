"""Seeded mutations of dates, units, file names and FITS cards, and what must hold for each."""

import math
import random
from contextlib import suppress
from pathlib import Path

from slowglow.pipeline.readers import fits_cards, names
from slowglow.pipeline.readers.dates import date_in_name, parse_date
from slowglow.pipeline.readers.fits_columns import choose_columns
from slowglow.pipeline.readers.fits_table import Table
from slowglow.pipeline.readers.refusal import Unusable
from slowglow.pipeline.readers.stated import Gaps
from slowglow.schemas.inputs import InputSettings
from slowglow.schemas.units import is_per_solid_angle, parse_unit

_PIECES = (
    *"0123456789-_./:+ TZe,()^*\n\t\\²µμ٣１İſ−\u00a0\udc80",
    *("lsd", "mjd", "sept", "60", "24", "9" * 12, "1e999", "nan", "+99:99", "rev_", "0" * 5000),
)
_CARDS = ("BMAJ", "BMIN", "BPA", "FWHM", "FREQ", "EQUINOX", "CRVAL1", "CDELT1", "CUNIT1")


def _check_when(when):
    assert 33282 <= when.mjd < 124593 and abs(when.sidereal_day_mjd() - when.mjd) < 1 and str(when)


def _date(text):
    _check_when(parse_date(text))


def _unit(text):
    if (unit := parse_unit(text)) is None:
        raise Unusable
    assert unit.mjy(0.276) > 0 and abs(unit.power) in (1, 2) and not is_per_solid_angle(text)


def _name(text):
    path = Path(text)
    for ask in (names.product_of, names.revision_of, names.is_unfinished, names.is_day_folder):
        ask(path)
    assert not (names.is_daily_map(path.name) and names.is_by_product(path.name))
    names.is_temporary(path.name)
    names.chime_day(path.name)
    if when := date_in_name(path.name):
        _check_when(when)


def _card(text):
    for key in _CARDS:
        cards = {"COORDSYS": "C", "CTYPE1": "FREQ", "CRVAL1": 6e8, "BMAJ": 1.0, key: text}
        table, gaps = Table(Path(), {}, cards, {key: text}, 0, 0, 0), Gaps(InputSettings())
        band = fits_cards.stated_band(table)
        assert band is None or 0 < band.channel_mhz[0] < math.inf
        with suppress(Unusable):
            fits_cards.stated_beam(table, fits_cards.frame_of(table, gaps), gaps)


def _columns(text):
    columns = choose_columns(text.split(","), explicit=False)
    assert columns.flux not in (columns.noise, columns.index)


PARSERS = {
    "dates": (
        _date,
        ["2022-01-24T06:00:00.5+01:00", "lsd:3000", "59603.25", "January 24, 2022", "24-01-2022"],
    ),
    "units": (_unit, ["mJy/beam", "(uJy beam^-1)**2", "1/K_CMB^2", "MJy/sr", "beam2 / mJy2"]),
    "names": (
        _name,
        [
            "daily/rev_07/3000/ringmap_intercyl_lsd_3000.zarr.zip",
            "rev_07/working/3001/chisq_lsd_3001.h5",
            "sky_20220124_060000_nside512.fits.gz",
            "mjd59603.25_24Jan2022.fits.part",
        ],
    ),
    "cards": (_card, ["1.4e9", "120 arcsec", "408 MHz", "J2000.0", "-45.0", "1e200"]),
    "columns": (_columns, ["PIXEL,I_STOKES,II_COV", "FLUX_400,FLUX_600", "RA,DEC,T,SIGMA_MJY"]),
}


def inputs(kind, count, seed):
    rng, samples = random.Random(seed), PARSERS[kind][1]
    for _ in range(count):
        text = rng.choice(samples)
        for _ in range(rng.randint(1, 4)):
            start = rng.randint(0, len(text))
            stop = start + rng.choice((0, 0, 1, 1, 2, 6))
            own, other = text[start:stop], rng.choice(samples)
            new = rng.choice(("", own.swapcase(), own * 40, other, *rng.choices(_PIECES, k=5)))
            text = text[:start] + new + text[stop:]
        yield text


def is_accepted(kind, text):
    """Anything but a refusal is raised, with the text that caused it."""
    try:
        PARSERS[kind][0](text)
    except Unusable:
        return False
    except Exception as error:
        raise AssertionError(f"{kind}: {text!r}") from error
    return True
