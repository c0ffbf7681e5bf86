import numpy as np
import pytest

from slowglow import Config
from slowglow.schemas.grid import PAPER_GRID, HealpixGrid
from slowglow.stages.followup.cutouts import SIDE, cells, epoch_means, epochs
from slowglow.stages.response import response_of
from slowglow.stages.search.statistic import Nuisance, Projection
from slowglow.stages.sky.astrometry import angles_deg, unit_vectors
from slowglow.stages.sky.geometry import geometry_of


@pytest.mark.parametrize(
    ("grid", "lower"), [(PAPER_GRID, False), (PAPER_GRID, True), (HealpixGrid(nside=64), False)]
)
def test_north_is_up_and_east_left_in_either_transit(grid, lower):
    geometry = geometry_of(grid)
    centre = geometry.pixel_at(unit_vectors(100.0, 70.0)[None], lower=lower)
    pixels = cells(response_of(grid, Config()), centre, 60000.0)[0].reshape(SIDE, SIDE)
    ra, dec = angles_deg(geometry.directions(pixels))
    assert pixels[SIDE // 2, SIDE // 2] == centre
    assert (dec[0] > dec[-1]).all() and (ra[:, 0] > ra[:, -1]).all()
    assert (geometry.is_lower_transit(pixels) == lower).all()


def test_the_faint_epoch_precedes_the_peak_unless_there_is_none_before():
    pulse, fading, nothing = [0, 0, 0, 4, 3, 0], [4, 3, 2, 1, 0, 0], [0] * 6
    faint, bright = epochs(np.array([pulse, fading, nothing], float).T)
    assert [np.flatnonzero(one).tolist() for one in faint.T] == [[0, 1, 2], [3, 4, 5], [0, 1, 2]]
    assert [np.flatnonzero(one).tolist() for one in bright.T] == [[3, 4], [0, 1, 2], [3, 4, 5]]


def test_drift_is_removed_without_taking_the_sources_flux():
    ramp, model = np.linspace(0, 1, 20)[:, None], (np.arange(20) >= 12)[:, None] * 1.0
    nuisance = Nuisance(np.zeros((20, 1)), 1e6 * ramp[None])
    projection = Projection(500 * ramp + 3 * model, np.ones((20, 1)), nuisance)
    faint, bright = epoch_means(projection, model, *epochs(model))
    assert bright - faint == pytest.approx(3, abs=1e-3)
