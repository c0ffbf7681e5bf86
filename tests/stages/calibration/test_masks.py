"""What one day's calibration leaves out or trusts less, against astropy's Sun and Moon."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from skies import LATITUDE, beam_image, body_of_date, lsd_mjd, patch

from slowglow import Config, RingGrid
from slowglow.schemas.config import CalibrationSettings
from slowglow.schemas.survey import Quality
from slowglow.stages.calibration.quality import why_bad
from slowglow.stages.calibration.selfcal import Epoch
from slowglow.stages.calibration.sub_bands import combine, first_sky
from slowglow.stages.calibration.transit import calibrators
from slowglow.stages.search.model import search_model

LSD = 3150
SUN_RA = body_of_date("sun", lsd_mjd(LSD + 0.25))[0]
SKY = RingGrid.regular(240, 90, (-0.95, 0.6))
NONE = {"sun_deg": 0, "moon_deg": 0, "bright_source_deg": 0}
RA, DEC = np.meshgrid(1.5 * np.arange(240), LATITUDE + np.degrees(np.arcsin(SKY.el)))


def weights(grid, error=0.0, **masks):
    """Of a day of unit noise plus ``error``, once calibrated; shape (el, ra)."""
    model, ones = search_model(grid, Config(masks=NONE | masks)), np.ones(grid.n_pixels)
    unmasked, epoch = search_model(grid, Config(masks=NONE)), Epoch(lsd_mjd(LSD))
    sky = first_sky(unmasked, [epoch], lambda b: [(100 * ones, ones)], 1)
    sky = replace(sky, days=100 * sky.days, spiked=sky.spiked + 1e9)  # so that no spike is dropped
    flux = (100 + np.random.default_rng(201).normal(size=grid.shape) + error).ravel()
    return combine(model, sky, epoch, lambda b: (flux, ones), np.ones(1)).plane.weight


def degrees_from(ra, dec):
    return SkyCoord(RA, DEC, unit="deg").separation(SkyCoord(ra, dec, unit="deg")).deg


def at_transit(name):
    """The body's place as each column transits, interpolated over the day."""
    ra, dec = body_of_date(name, lsd_mjd(LSD + np.linspace(0, 1, 5)))
    return [np.interp(RA, np.linspace(0, 360, 5), x) for x in (np.unwrap(ra, period=360), dec)]


def assert_masks(mask, distance, radius, slack):
    assert (distance < radius - slack).sum() > 10
    assert mask[distance < radius - slack].all()
    assert not mask[distance > radius + slack].any()


def test_radii_of_zero_mask_nothing():
    assert weights(SKY).all()


@pytest.mark.parametrize("name", ["sun", "moon"])
def test_a_body_is_masked_where_it_is_as_each_column_transits(name):
    mask = weights(SKY, **{f"{name}_deg": 7}) == 0
    assert_masks(mask, degrees_from(*at_transit(name)), 7, 0.05)


def test_the_four_brightest_sources_are_masked():
    known = ["23h23m27s +58d48m", "19h59m28s +40d44m", "05h34m32s +22d01m", "12h30m49s +12d23m"]
    distance = np.min([degrees_from(c.ra.deg, c.dec.deg) for c in SkyCoord(known)], axis=0)
    assert_masks(weights(SKY, bright_source_deg=4) == 0, distance, 4, 0.2)


def test_the_daytime_mask_takes_the_columns_that_transit_with_the_sun_up():
    zenith = SkyCoord(RA, LATITUDE, unit="deg")
    distance = zenith.separation(SkyCoord(*at_transit("sun"), unit="deg")).deg
    assert_masks(weights(SKY, daytime=True) == 0, distance, 90, 0.05)


def test_the_suns_meridian_is_masked_only_if_the_map_shows_the_sun_there():
    grid = patch(200, 20, dec=60, ra=SUN_RA - 20, step=0.2)
    away = np.abs(0.2 * np.arange(200) - 20)
    lit = weights(grid, 30 * (away < 2), sun_deg=5) == 0
    assert lit[:, away < 5].all() and not lit[:, away > 6].any()
    assert weights(grid, sun_deg=5).all()


def sidelobe(grid):
    """Rows that ripple, over two patches by two."""
    error = np.zeros(grid.shape)
    error[32:64, 96:160] = 1.5 * (-1) ** np.arange(32)[:, None]
    return error


def test_a_sidelobe_is_trusted_less_by_day_but_not_by_night():
    day, night = (patch(256, 128, dec=20, ra=(SUN_RA + h) % 360, step=0.2) for h in (20, 160))
    trust = weights(day, sidelobe(day))
    assert trust[32:64, 96:160].max() < 0.05
    assert trust[20:32, 96:160].max() < 0.5  # its edge
    assert trust[90:].min() > 0.7
    assert weights(night, sidelobe(night)).min() > 0.2


def test_a_bright_transient_is_no_sidelobe():
    grid = patch(256, 128, dec=20, ra=SUN_RA + 20, step=0.2)
    image = beam_image(grid, SUN_RA + 44, 20)
    assert weights(grid, 1000 * image)[image < 0.01].min() > 0.5


def test_a_source_on_the_maps_edge_is_not_compared_with_the_last_pixel():
    model = search_model(patch(100, 20), Config())
    excess = np.zeros(model.geometry.n_pixels)
    excess[:90:3], excess[-1] = 50, 500
    assert calibrators(model.geometry, excess, np.ones(len(excess))).sum() == 31
    excess[:9] = 0
    assert not calibrators(model.geometry, excess, np.ones(len(excess))).any()


@pytest.mark.parametrize(
    ("figure", "fine", "bad", "word"),
    [
        ("gain", 0.75, 0.65, "gain"),
        ("outlier_fraction", 0.19, 0.21, "outliers"),
        ("sigma_mjy", 4.9, 5.1, "times that"),
        ("sigma_mjy", 0.05, 0.03, "no new sky"),
    ],
)
def test_a_day_is_set_aside_just_beyond_each_limit(figure, fine, bad, word):
    usual = Quality(coverage=1, raw_sigma_mjy=1, sigma_mjy=1)
    days = (usual.model_copy(update={figure: value}) for value in (fine, bad))
    kept, dropped = (why_bad(day, [usual], CalibrationSettings()) for day in days)
    assert kept is None and word in dropped
