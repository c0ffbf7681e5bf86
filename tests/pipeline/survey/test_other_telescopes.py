"""Telescopes that stand elsewhere than CHIME, or have none of its optics."""

from contextlib import closing

import numpy as np
import pytest
from astropy import units
from astropy.time import Time
from skies import SIGMA, body_of_date, scratch

from slowglow import Beam, DayMap, HealpixGrid, RingGrid, Site, SlowglowError, Survey, load_config
from slowglow.pipeline.survey.snapshot import Snapshot
from slowglow.schemas.config import MaskSettings
from slowglow.stages.calibration.masks import masked_pixels
from slowglow.stages.sky.astrometry import unit_vectors
from slowglow.stages.sky.geometry import geometry_of

KAROO = {"latitude_deg": -30.7, "longitude_deg": 21.4}
GRID = RingGrid.regular(72, 9, (-0.4, 0.4))


def test_a_ring_maps_rows_and_days_are_those_of_its_site(tmp_path):
    flux = np.arange(9.0)[:, None] + np.random.default_rng(0).normal(0, SIGMA, GRID.shape)
    with closing(scratch(tmp_path, plain=True, site=KAROO)) as writer:
        day = writer.add(DayMap(GRID, 60000.4, flux, 0 * flux + SIGMA**-2, telescope="chime")).day
    assert Survey(tmp_path).light_curve(100, -30.7).raw_flux_mjy == pytest.approx([4], abs=0.1)
    angle = Time(day.mjd, format="mjd", scale="ut1").earth_rotation_angle(
        21.4 * units.deg,
    )
    assert (angle.deg + 180) % 360 == pytest.approx(180, abs=0.02)  # it starts as RA 0 transits
    config, response = writer.state.config, Snapshot.of(tmp_path).window.model.response
    assert (config.response, config.followup.instrument, response.alias_el) == (
        "gaussian",
        "",
        None,
    )
    with pytest.raises(SlowglowError, match="its site is"):
        Survey(tmp_path, load_config(site={"latitude_deg": 10})).add(None)


def test_daytime_is_that_of_the_site():
    geometry = geometry_of(HealpixGrid(8, site=Site(**KAROO)))
    only_daytime = MaskSettings(sun_deg=0, moon_deg=0, bright_source_deg=0, daytime=True)
    share = masked_pixels(geometry, 59934.0, only_daytime).mean()  # 21 December
    long_day = np.arccos(
        -np.tan(np.radians(-30.7)) * np.tan(np.radians(body_of_date("sun", 59934.5)[1]))
    )
    assert share == pytest.approx(long_day / np.pi, abs=0.02)


@pytest.mark.parametrize("given", ["setting", "map"])
def test_a_healpix_beam_that_was_stated_is_the_same_far_from_chimes_zenith(tmp_path, given):
    grid, beam = HealpixGrid(8), {"ew_deg": 0.5, "ns_deg": 0.5}
    flux = np.random.default_rng(0).normal(size=grid.n_pixels)
    day = DayMap(grid, 60000.0, flux, 0 * flux + 1, beam=Beam(**beam) if given == "map" else None)
    with closing(scratch(tmp_path, **{"beam": beam} if given == "setting" else {})) as writer:
        writer.add(day)
    response = Snapshot.of(tmp_path).window.model.response
    south = response.geometry.pixel_at(unit_vectors(10.0, -60.0)[None])
    assert np.ravel(response.fwhm_deg(south)).tolist() == [0.5, 0.5]
