import numpy as np
import pytest
from astropy.coordinates import SkyCoord

from slowglow.stages.followup.angles import galactic_deg, parse_sexagesimal, sexagesimal


def test_written_positions_read_back_in_astropy():
    rng = np.random.default_rng(0)
    ra = np.append(rng.uniform(0, 360, 100), [359.99999, 14.99999, 0])
    dec = np.append(rng.uniform(-90, 90, 100), [-0.25, 29.99999, 90])
    words = [sexagesimal(*one) for one in zip(ra, dec, strict=True)]
    truth = SkyCoord(ra, dec, unit="deg")
    assert (
        SkyCoord([" ".join(one) for one in words], unit="hour,deg").separation(truth).arcsec.max()
        < 1
    )
    assert words[-3:-1] == [("00:00:00.0", "-00:15:00"), ("01:00:00.0", "+30:00:00")]
    assert galactic_deg(ra, dec)[1] == pytest.approx(truth.galactic.b.deg, abs=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        "-00:30:00",
        "-0 30 00.0",
        "-00d30m00s",
        "-00°30′00″",
        "- 00 30",
        "-00:30.0",
        "-0°30'",
        "00:30:00 S",
        "S0 30 00",
        "0.5°S",
        "0d30m00sS",
        "0d30m00S",
        "-00.30.00.0",
        "-0D30M00S",
        "0,5 south",
        "-00°30'00\".0",
        "-00:30:00,0",
        "-0.5 deg",
    ],
)
def test_the_sign_of_zero_degrees_survives(text):
    assert parse_sexagesimal(text)[0] == -0.5


@pytest.mark.parametrize(
    "text", ["12:61:00", "12:30:75", "12.5", "1:2:3:4", "12:30:45 PM", "+12 30 S", "12:30:45s"]
)
def test_what_is_not_sexagesimal_is_not_read_as_such(text):
    assert parse_sexagesimal(text) is None
