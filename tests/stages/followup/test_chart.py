import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.wcs import WCS
from fields import Field

from slowglow.schemas.grid import ImageGrid
from slowglow.stages.followup.chart import (
    bounds_deg,
    galactic_plane_deg,
    outline_deg,
    sample_pixels,
)


@pytest.mark.parametrize(("ra", "dec"), [(0, 10), (359.999, -80), (120, 89.9)])
def test_a_chart_just_holds_its_field(ra, dec):
    field = Field(ra, dec, turn_deg=30)
    west, east, south, north = bounds_deg(field.grid)
    along, up = (field.places.ra.deg - west) % 360 + west, field.places.dec.deg
    assert 0 <= west < along.min() < along.max() < east < west + 1.05 * np.ptp(along)
    assert south < up.min() < up.max() < north < south + 1.05 * np.ptp(up)


def test_a_field_around_the_pole_is_a_band_of_all_ra():
    grid = Field(dec=-89.999).grid
    assert bounds_deg(grid) == pytest.approx((0, 360, -90, -89.98), abs=0.005)
    assert not outline_deg(grid).size and (sample_pixels(grid, (9, 9), 6e4)[0] >= 0).all()


def test_an_image_that_passes_the_horizon_is_charted_on_the_whole_sky():
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crpix, wcs.wcs.cdelt = ["RA---SIN", "DEC--SIN"], [32, 32], [-2, 2]
    grid = ImageGrid(64, 64, wcs)
    assert bounds_deg(grid) == (0, 360, -90, 90)
    assert np.mean(sample_pixels(grid, (18, 36), 6e4) >= 0) == pytest.approx(0.5, abs=0.05)


def test_the_galactic_plane_is_drawn_only_across_a_field_that_it_nears():
    assert not galactic_plane_deg(Field().grid).size
    plane = SkyCoord(galactic_plane_deg(Field(266.405, -28.936).grid), unit="deg").galactic
    assert np.abs(plane.b.arcsec).max() < 0.1 < 60 < plane[0].separation(plane[-1]).arcsec < 900
