import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import CIRS, SkyCoord, get_body
from astropy.time import Time
from astropy.utils import iers

from slowglow.stages.sky import astrometry as sky

RNG = np.random.default_rng(0)
RA = np.r_[RNG.uniform(0, 360, 200), 0, 359.9999, 12, 12]
DEC = np.r_[np.degrees(np.arcsin(RNG.uniform(-1, 1, 200))), 0, 0, 89.9999, -90]
STARS = SkyCoord(RA, DEC, unit="deg")


@pytest.fixture(autouse=True)
def offline():
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        yield


def arcsec_from(vectors, coordinates):
    expected = sky.unit_vectors(coordinates.ra.deg, coordinates.dec.deg)
    return 3600 * sky.separation_deg(vectors, expected)


@pytest.mark.parametrize("mjd", [56700.0, 59603.3, 60500.9])
def test_apparent_places_agree_with_astropy_both_ways(mjd):
    time, earth = Time(mjd, format="mjd"), sky.orientation(mjd)
    apparent = STARS.transform_to(CIRS(obstime=time))
    sun = get_body("sun", time)
    away = SkyCoord(sun.ra, sun.dec).separation(STARS) > 5 * u.deg
    forward = sky.icrs_to_cirs(sky.unit_vectors(RA, DEC), earth)
    back = sky.cirs_to_icrs(sky.unit_vectors(apparent.ra.deg, apparent.dec.deg), earth)
    assert arcsec_from(forward, apparent)[away].max() < 0.1
    assert arcsec_from(back, STARS)[away].max() < 0.1


def test_sun_and_moon_agree_with_astropy_apart_from_aberration():
    mjd = np.linspace(59580, 59945, 7)
    for name, vectors in zip(["sun", "moon"], sky.sun_and_moon(mjd), strict=True):
        assert arcsec_from(vectors, get_body(name, Time(mjd, format="mjd"))).max() < 75


def test_angles_survive_a_round_trip_and_ra_stays_below_360():
    ra, dec = sky.angles_deg(sky.unit_vectors(RA[:-1], DEC[:-1]))
    np.testing.assert_allclose([ra, dec], [RA[:-1], DEC[:-1]], atol=1e-9)
    assert sky.angles_deg(np.array([1, -1e-20, 0]))[0] == 0


def test_separations_agree_with_astropy():
    vectors = sky.unit_vectors(RA, DEC)
    found = sky.separation_deg(vectors[1:], vectors[:-1])
    np.testing.assert_allclose(found, STARS[1:].separation(STARS[:-1]).deg, atol=1e-9)
