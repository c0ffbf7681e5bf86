import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.units import deg

from slowglow.schemas.grid import Beam, HealpixGrid, RingGrid
from slowglow.stages.sky.astrometry import angles_deg, unit_vectors
from slowglow.stages.sky.beam import fwhm_deg, offsets_deg, response
from slowglow.stages.sky.pixels import directions, pixel_at

GRID = RingGrid(n_ra=4, ra_start_deg=0, ra_step_deg=90, el=(-1, 0, 0.65, 3**0.5 / 2))


def moved(vectors, position_angle_deg, distance_deg):
    start = SkyCoord(*angles_deg(vectors), unit="deg")
    end = start.directional_offset_by(position_angle_deg * deg, distance_deg * deg)
    return unit_vectors(end.ra.deg, end.dec.deg)


def test_the_beam_lengthens_away_from_the_zenith_up_to_its_limit():
    ew, ns = fwhm_deg(Beam(), GRID, np.array([0, 4, 12]))
    np.testing.assert_allclose([ew, ns], [[0.36] * 3, [5.1, 0.22, 0.44]])


@pytest.mark.parametrize("frame", ["equatorial", "galactic"])
def test_a_healpix_beam_follows_declination(frame):
    grid = HealpixGrid(nside=2048, frame=frame)
    pixels = pixel_at(grid, unit_vectors(40.0, np.array([49.32, -10.68, -70])))
    np.testing.assert_allclose(fwhm_deg(Beam(), grid, pixels)[1], [0.22, 0.44, 5.1], rtol=1e-3)


@pytest.mark.parametrize("angle_deg", [0, 90, 180, 270])
def test_the_response_is_a_half_at_half_the_fwhm(angle_deg):
    pixels = np.arange(GRID.n_pixels)
    ew, ns = fwhm_deg(Beam(), GRID, pixels)
    sources = moved(directions(GRID, pixels), angle_deg, (ew if angle_deg % 180 else ns) / 2)
    np.testing.assert_allclose(response(Beam(), GRID, pixels, sources), 0.5)


def test_offsets_keep_astropys_distance_and_position_angle():
    rng = np.random.default_rng(1)
    centres = unit_vectors(rng.uniform(0, 360, 50), rng.uniform(-90, 90, 50))
    angle, distance = rng.uniform(0, 2 * np.pi, 50), rng.uniform(0, 170, 50)
    found = offsets_deg(centres, moved(centres, np.degrees(angle), distance))
    np.testing.assert_allclose(found, distance * [np.sin(angle), np.cos(angle)], atol=1e-8)
