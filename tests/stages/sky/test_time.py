import json
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import erfa
import numpy as np
import pytest
from astropy.time import Time

from slowglow.stages.sky.time import datetime_to_mjd, lsd_to_mjd, mjd_to_datetime, mjd_to_lsd

CHIME = json.loads((Path(__file__).parents[2] / "data/samples/truth.json").read_text())
LONGITUDE_DEG = -119.6236774310


def test_sidereal_days_start_when_chimes_own_code_says():
    for vector in CHIME["csd_vectors"] + CHIME["transit_vectors"]:
        lsd = vector["csd"] + vector.get("ra_cirs_deg", 0) / 360
        assert lsd_to_mjd(lsd) == pytest.approx(vector["mjd"], abs=0.7 / 86400)
        assert mjd_to_lsd(vector["mjd"]) == pytest.approx(lsd, abs=0.7 / 86400)


def test_the_fraction_of_a_sidereal_day_is_the_ra_on_the_meridian():
    lsd = np.array([100.25, 3000.5, 4700.75])
    meridian_deg = np.degrees(erfa.era00(erfa.DJM0, lsd_to_mjd(lsd))) + LONGITUDE_DEG
    one_second_deg = 360 / 86164  # UT1 stays within a second of UTC
    np.testing.assert_allclose(meridian_deg % 360, lsd % 1 * 360, atol=one_second_deg)


@pytest.mark.parametrize("mjd", [51544.5, 59603.146423813, 60369.99999])
def test_dates_agree_with_astropy(mjd):
    expected = Time(mjd, format="mjd").to_datetime(UTC)
    assert abs(mjd_to_datetime(mjd) - expected) <= timedelta(milliseconds=0.51)
    assert datetime_to_mjd(expected) == pytest.approx(mjd, abs=1e-9)


def test_a_time_zone_is_honoured_and_none_means_utc():
    pacific = timezone(timedelta(hours=-8))
    assert datetime_to_mjd(datetime(2000, 1, 1, 4, tzinfo=pacific)) == 51544.5
    assert datetime_to_mjd(datetime(2000, 1, 1, 12)) == 51544.5
