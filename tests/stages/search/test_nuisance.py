import numpy as np
import pytest
from astropy.coordinates import CIRS, SkyCoord
from astropy.time import Time
from astropy.utils import iers
from skies import beam_image, patch

from slowglow import Beam, Config, RingGrid
from slowglow.stages.response import response_of
from slowglow.stages.search.nuisance import Systematics, drift, sky_motion
from slowglow.stages.search.priors import drift_priors


def test_drift_is_astropys_change_of_apparent_place_in_both_transits():
    grid, beam = RingGrid.regular(8, 7, (-0.9, 0.9)), Beam(ew_deg=1, ns_deg=1)
    el, ra = (a.ravel() for a in np.meshgrid(grid.el, 45.0 * np.arange(8), indexing="ij"))
    dec = 49.3207092194 + np.degrees(np.arcsin(el))
    assert (dec > 90).any()
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        then, now = (CIRS(obstime=Time(t, format="mjd")) for t in (59600, 59850 + ra / 361))
        where = (ra + 180 * (dec > 90), 90 - np.abs(90 - dec))
        moved = SkyCoord(*where, unit="deg", frame=then).icrs.transform_to(now)
    east, north = SkyCoord(*where, unit="deg").spherical_offsets_to(SkyCoord(moved.ra, moved.dec))
    ours = drift(
        response_of(grid, Config(beam=beam)),
        sky_motion(np.array([59850.0]), 59600.0),
        np.arange(56),
    )[:, 0]
    arcsec = 3600 / 2.35482
    assert np.abs(east.arcsec).max() > 20
    assert ours[0] * arcsec == pytest.approx(east.arcsec, abs=0.1)
    assert ours[1] * arcsec / np.sqrt(1 - el**2) == pytest.approx(north.arcsec, abs=0.1)


@pytest.mark.parametrize("ns_deg", [0.22, 0.36, 0.7])
def test_priors_hold_the_true_derivatives_and_are_tight_where_the_beam_is_sampled(ns_deg):
    grid, rng = patch(120, 40, dec=49.32, step=0.15), np.random.default_rng(0)
    sources = list(
        zip(rng.uniform(99, 119, 500), rng.uniform(44, 55, 500), 10 / rng.random(500), strict=True)
    )

    def sky(north_deg=0.0, east_deg=0.0):
        return sum(
            flux
            * beam_image(grid, ra + east_deg / np.cos(np.radians(dec)), dec + north_deg, ns=ns_deg)
            for ra, dec, flux in sources
        )

    priors = drift_priors(
        response_of(grid, Config(beam=Beam(ns_deg=ns_deg))),
        sky().ravel(),
        np.full(grid.n_pixels, 0.1),
    )
    east = (sky(east_deg=1e-4) - sky()) / 1e-4 * 0.36 / 2.35482
    north = (sky(north_deg=1e-4) - sky()) / 1e-4 * ns_deg / 2.35482
    for term, true in enumerate((east, north)):
        mean, width = (a[term].reshape(grid.shape) for a in (priors.mean, priors.width))
        assert np.mean(np.abs(true - mean) > 3 * width + 0.1) < 0.005
        share = np.median(width[8:-8, 8:-8]) / np.median(np.abs(true))
        assert share < 0.1 if term == 0 or ns_deg > 0.5 else share > 0.3


def test_a_flat_sky_has_no_nuisance_terms():
    grid = patch()
    level = np.random.default_rng(1).normal(0.05, 0.03, grid.n_pixels)
    assert not drift_priors(
        response_of(grid, Config()), level, np.full(grid.n_pixels, 0.1)
    ).width.any()


def test_on_the_ecliptic_the_shapes_follow_the_flank_of_a_source_that_astropy_moves():
    grid, mjd = RingGrid.regular(2048, 3, (-0.655, -0.645)), np.linspace(59710, 60020, 37)
    # Those days keep clear of the Sun, which bends the light.
    response, pixel = response_of(grid, Config(beam=Beam(ew_deg=0.3, ns_deg=0.3))), 2048 + 120
    ra, dec = 120 * 360 / 2048, 49.3207092194 + np.degrees(np.arcsin(-0.65))
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        frame = CIRS(obstime=Time(mjd + ra / 361, format="mjd"))
        start = SkyCoord(ra + 0.35, dec, unit="deg", frame=CIRS(obstime=frame.obstime[0]))
        seen = start.icrs.transform_to(frame)
    east, north = SkyCoord(ra, dec, unit="deg").spherical_offsets_to(SkyCoord(seen.ra, seen.dec))
    fwhm = np.ravel(response.fwhm_deg(np.array([pixel])))
    x, y = east.deg * 2.35482 / fwhm[0], north.deg * 2.35482 / fwhm[1]
    flux = np.exp(-(x**2 + y**2) / 2)

    motion = sky_motion(mjd, mjd[18])
    shapes = Systematics(response, None, motion, np.zeros((37, 2048))).shapes(np.array([pixel]))
    x, y, level = x[18], y[18], flux[18]
    terms = level * np.array([-x, -y, (x**2 - 1) / 2, x * y, (y**2 - 1) / 2])
    moved = drift(response, motion, np.array([pixel]))[..., 0]
    third = level * (3 * x - x**3) / 6 * moved[0] ** 3
    gain = 2 * level * (shapes[2, :, 0] - moved[0] ** 2) / 2
    left = flux - terms @ shapes[:5, :, 0] - third - gain
    assert np.std(left - np.polyval(np.polyfit(moved[0], left, 1), moved[0])) < 1e-4 * level
