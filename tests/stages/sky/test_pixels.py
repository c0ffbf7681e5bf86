import numpy as np
import pytest
from astropy.coordinates import BarycentricMeanEcliptic, Galactic
from astropy_healpix import HEALPix

from slowglow.schemas.grid import HealpixGrid, RingGrid
from slowglow.stages.sky import pixels as px
from slowglow.stages.sky.astrometry import angles_deg, separation_deg, unit_vectors
from slowglow.stages.sky.geometry import geometry_of

RING = RingGrid.regular(64, 32)
PATCH = RingGrid(n_ra=20, ra_start_deg=350, ra_step_deg=1, el=(0.1, 0.11, 0.12))


@pytest.mark.parametrize(
    ("name", "frame"),
    [("equatorial", "icrs"), ("galactic", Galactic()), ("ecliptic", BarycentricMeanEcliptic())],
)
def test_healpix_pixels_point_where_astropy_says(name, frame):
    grid, pixels = HealpixGrid(nside=4, frame=name), np.arange(192)
    expected = HEALPix(4, frame=frame).healpix_to_skycoord(pixels).icrs
    expected = unit_vectors(expected.ra.deg, expected.dec.deg)
    assert separation_deg(px.directions(grid, pixels), expected).max() < 0.1 / 3600
    np.testing.assert_array_equal(px.pixel_at(grid, expected), pixels)


def test_a_ring_pixel_has_the_icrs_position_that_erfa_gives_at_its_transit():
    pixel = np.array([12 * 64 + 10])
    mjd = 59602.990600428 + px.delay_days(RING, pixel)
    assert mjd == pytest.approx(59603.146423813, abs=1 / 86400)
    found = angles_deg(px.to_icrs(RING, px.directions(RING, pixel), mjd))
    np.testing.assert_allclose(np.ravel(found), [56.173556312, 36.200068168], atol=0.1 / 3600)


def test_rows_beyond_the_pole_look_at_the_opposite_ra():
    pixel = np.array([31 * 64 + 16])
    found = angles_deg(px.directions(RING, pixel))
    np.testing.assert_allclose(np.ravel(found), [270, 40.6792907806])
    assert geometry_of(RING).is_lower_transit(pixel).all()


@pytest.mark.parametrize("grid", [RING, PATCH])
def test_each_pixel_is_found_from_its_own_direction(grid):
    pixels = np.arange(grid.n_pixels)
    vectors = px.directions(grid, pixels)
    upper, lower = px.pixel_at(grid, vectors), px.pixel_at(grid, vectors, lower=True)
    np.testing.assert_array_equal(
        np.where(geometry_of(grid).is_lower_transit(pixels), lower, upper), pixels
    )


def test_a_patch_across_ra_zero_has_edges():
    ra_deg = np.array([349.4, 349.6, 0, 9.4, 9.6])
    assert px.pixel_at(PATCH, unit_vectors(ra_deg, 55.06)).tolist() == [-1, 0, 10, 19, -1]
    assert px.pixel_at(PATCH, unit_vectors(0.0, np.array([50.0, 60.0]))).tolist() == [-1, -1]


def test_neighbours_wrap_round_a_whole_circle_only():
    assert set(geometry_of(RING).neighbours(np.array([0]))[0]) == {-1, 1, 63, 64, 65, 127}
    assert set(geometry_of(PATCH).neighbours(np.array([0]))[0]) == {-1, 1, 20, 21}


def test_pixel_areas_add_up_to_the_band_they_cover():
    grid = RingGrid.regular(100, 201, (-0.5, 0.5))
    width, height = px.pixel_size_deg(grid, np.arange(grid.n_pixels))
    band = 360 * np.degrees(np.diff(np.sin(np.radians([19.3207, 79.3207]))))[0]
    assert np.sum(width * height) == pytest.approx(band, rel=0.01)


def test_single_precision_axes_are_the_same_grid_but_shifted_ones_are_not():
    rounded = RING.model_copy(update={"el": tuple(np.float32(RING.el).tolist())})
    assert px.same_grid(RING, rounded)
    assert not px.same_grid(RING, RING.model_copy(update={"ra_start_deg": 0.1}))
