import json
from pathlib import Path

import h5py
import hdf5plugin  # noqa: F401
import numpy as np
import pytest

from slowglow import Config, SlowglowError
from slowglow.schemas.grid import HealpixGrid
from slowglow.schemas.simulation import CHIME_GRID
from slowglow.stages.response import response_of
from slowglow.stages.response.imager import Transits
from slowglow.stages.sky.astrometry import unit_vectors
from slowglow.stages.sky.sub_bands import band_of

SAMPLES = Path(__file__).parents[2] / "data/samples/chime_response"
TRUTH = json.loads((SAMPLES / "truth.json").read_text())
CHIME = Config(response="chime")


def sample(name):
    """A map that draco made, for a flux of 1: (channels, polarisations, el, ra)."""
    truth = TRUTH["files"][name]
    with h5py.File(SAMPLES / name) as file:
        maps = file["map"][0].transpose(1, 0, 3, 2) / np.reshape(truth["flux_jy"], (4, 1, 1, 1))
        ra, el = file["index_map/ra"][:], file["index_map/el"][:]
    grid = CHIME_GRID.model_copy(update={"n_ra": ra.size, "ra_start_deg": ra[0], "el": tuple(el)})
    return truth, grid, maps


def test_there_are_ten_samples():
    assert len(TRUTH["files"]) == 10


@pytest.mark.parametrize("name", TRUTH["files"])
def test_each_channel_and_polarisation_matches_dracos_map(name):
    truth, grid, maps = sample(name)
    source = unit_vectors(truth["cirs_ra_deg"], truth["cirs_dec_deg"])
    for mhz, both in zip(TRUTH["freq_mhz"], maps, strict=True):
        for feed, expected in zip(("XX", "YY"), both, strict=True):
            response = response_of(grid, CHIME, band_of([mhz], 1, [feed]), truth["product"])
            found = response.footprint(np.arange(grid.n_pixels), source)
            assert np.abs(found - expected.ravel()).max() < 0.002 * expected.max()


@pytest.mark.parametrize("name", TRUTH["files"])
def test_the_filters_tables_match_dracos_band_average(name):
    truth, grid, maps = sample(name)
    mhz = np.array(TRUTH["freq_mhz"])
    response = response_of(grid, CHIME, band_of(mhz, 4), truth["product"])
    expected = np.average(maps.mean(axis=1), axis=0, weights=mhz**-0.7)
    ra, dec = np.radians([[truth["cirs_ra_deg"]], [truth["cirs_dec_deg"]]])
    place = Transits(ra, dec) if truth["transit"] == "upper" else Transits(ra + np.pi, np.pi - dec)
    found = response.imager([0.25] * 4).render(place, np.ones(1), 1e-5)
    assert np.abs(found - expected).max() < 0.02 * expected.max()


def test_a_bright_body_is_masked_wherever_dracos_map_shows_it():
    truth, grid, maps = sample(next(name for name in TRUTH["files"] if name.startswith("alias")))
    response = response_of(grid, CHIME, band_of(TRUTH["freq_mhz"], 4), truth["product"])
    lit = response.echoes(unit_vectors(truth["cirs_ra_deg"], truth["cirs_dec_deg"]), 100)
    assert lit[np.abs(maps.mean(axis=(0, 1))).ravel() > 0.01].all()
    assert lit.mean() < 0.5


def test_it_needs_a_ring_map():
    with pytest.raises(SlowglowError, match="ring maps"):
        response_of(HealpixGrid(nside=4), CHIME, None, None)
