"""A filter designed from the search's model, on images made by the simulator's own telescope."""

from dataclasses import replace

import numpy as np
import pytest

from slowglow import Config
from slowglow.schemas.simulation import chime_patch
from slowglow.stages.filter import variability
from slowglow.stages.filter.design import solved
from slowglow.stages.filter.filter import Filter, solve, strips_in
from slowglow.stages.filter.locate import locate, neighbourhood, place_of
from slowglow.stages.filter.plan import Plan
from slowglow.stages.filter.scatter import Sample, excess_variance
from slowglow.stages.filter.sources import UNLISTED, Sources, fitted_to_map
from slowglow.stages.response import response_of
from slowglow.stages.response.imager import Transits
from slowglow.stages.simulation.chime_array import Array
from slowglow.stages.sky.sub_bands import band_of

GRID, MHZ = chime_patch(dec_deg=30, n_ra=96, n_el=12), np.arange(425.0, 800, 50)
RESPONSE = response_of(GRID, Config(response="chime"), band_of(MHZ, 8), "ringmap")
RING, IMAGER, ALL = RESPONSE.geometry.ring, RESPONSE.imager([1 / 8] * 8), slice(0, GRID.n_pixels)
PIXEL = 6 * GRID.n_ra + 48
HERE = place_of(RING, np.array([PIXEL]))
VARIABLE = Transits(HERE.ra + np.radians(0.35), HERE.dec + np.radians(0.1))


def image(place):
    """Of a source of 1 mJy in the band average, in a telescope a little unlike the model."""
    array, hour_angle = Array.as_built("ringmap", 1), np.radians(RING.ra_deg) - place.ra
    maps = [array.response(hour_angle[None], place.dec.item(), np.c_[RING.el], f) for f in MHZ]
    return np.average(np.mean(maps, axis=1), axis=0, weights=MHZ**-0.6)


@pytest.fixture(scope="module")
def filter():
    sources = Sources(*VARIABLE, np.array([500.0]), np.array([0]), np.array([15.0]))
    steady = (59600.0, 500 * image(VARIABLE), np.full(GRID.n_el, 0.15), np.full(8, 1 / 8))
    plan = Plan(*steady, "catalogue", sources, 0.012, 10.0, 100, 40)
    designs = [solve(IMAGER, plan, rows) for rows in strips_in(GRID, ALL)]
    return Filter(IMAGER, plan, designs, lambda i: designs[i].matrix)


def outputs(filter, changes):
    """Each output's change, and its weight for one day."""
    flux = (filter.plan.level_mjy + changes).reshape(-1, GRID.n_pixels)
    flux, weight = filter.days(ALL, flux, np.full(flux.shape, 0.15**-2))
    flux[:, ALL] -= filter.steady_mjy(np.arange(GRID.n_pixels))
    return flux, weight


def test_a_new_source_comes_out_at_its_own_flux_whatever_the_primary_beam(filter):
    assert image(HERE).max() < 0.97
    assert outputs(filter, 10 * image(HERE))[0][0, PIXEL] == pytest.approx(10, rel=0.05)


def test_a_variable_a_beam_away_is_kept_out_of_the_pixel_and_measured_itself(filter):
    flux = outputs(filter, 20 * image(VARIABLE))[0][0]
    assert np.abs(20 * image(VARIABLE)[6, 44:51]).max() > 5
    assert abs(flux[PIXEL]) < 0.3
    assert flux[GRID.n_pixels :] == pytest.approx([20], rel=0.07)
    (own,) = filter.plan.sources.pixels(GRID)
    assert flux[own] == pytest.approx(20, rel=0.07)
    assert filter.response(np.array([own]), VARIABLE).item() == pytest.approx(1, abs=1e-3)


def test_gains_and_row_offsets_leave_nothing(filter):
    offsets = np.random.default_rng(0).normal(0, 3, (GRID.n_el, 1))
    flux = outputs(filter, 0.002 * filter.plan.level_mjy + offsets)[0][0, ALL]
    # To the only source on this sky, a gain is a change of its own.
    assert np.abs(np.delete(flux, filter.plan.sources.pixels(GRID))).max() < 0.1


def test_the_stated_white_noise_is_what_correlated_rows_give(filter):
    rows = np.linalg.cholesky(IMAGER.noise_correlation(np.arange(12)) + 1e-6 * np.eye(12))
    noise = rows @ np.random.default_rng(1).normal(0, 0.15, (200, *GRID.shape))
    flux, weight = outputs(filter, noise)
    pixels = np.flatnonzero(weight[0, ALL])
    white = 1 / filter.daily_weight(pixels, weight[0, pixels]) - filter.red[pixels]
    assert np.median(flux[:, pixels].var(axis=0) / white) == pytest.approx(1, abs=0.12)


def test_noise_that_the_weights_do_not_claim_is_measured_but_a_slow_change_is_not(filter):
    own, rng, days = filter.strip(1), np.random.default_rng(2), np.arange(40.0)
    rows = np.linalg.cholesky(IMAGER.noise_correlation(np.arange(12)) + 1e-6 * np.eye(12))
    steady = filter.plan.level_mjy + rows @ rng.normal(0, 0.15, (40, *GRID.shape))

    def excess(course):
        flux = (steady + course[:, None, None] * image(HERE))[:, own.strip.rows]
        return excess_variance(own, Sample(days, flux, np.full(flux.shape, 0.15**-2)))

    slow, jitter = excess(50 * np.sin(days / 30)), rng.normal(0, 5, 40)
    assert np.mean(slow > 0) < 0.25 and np.median(slow) == 0
    assert 1 < excess(jitter)[PIXEL - own.strip.core.start * GRID.n_ra] / jitter.var() < 2.2


def test_a_covariance_that_rounding_has_spoilt_still_keeps_its_sources_out():
    rng = np.random.default_rng(3)
    sources, target = rng.normal(0, 1e4, (5, 40)).astype(np.float32), rng.normal(size=(1, 40))
    covariance = np.eye(40) + sources.T @ sources
    assert np.linalg.eigvalsh(covariance).min() < 0
    row = solved(covariance, target, 1.0)
    assert np.abs(row @ sources.T / 1e4).max() < 1e-4 * (row @ target.T).item()


def located(filter, change):
    flux = outputs(filter, change)[0][0, ALL]
    near = neighbourhood(filter, RING, int(np.argmax(flux / np.sqrt(filter.scale[ALL] + 1e-9))))
    weight = 100 / filter.slow_variance[near.pixels]
    return locate(filter, near, flux[near.pixels], weight, np.zeros(len(weight)), span=1.0)


def test_a_new_source_between_pixels_is_placed_and_preferred(filter):
    place = Transits(HERE.ra - np.radians(0.63), HERE.dec - np.radians(0.31))
    found = located(filter, 40 * image(place))
    assert np.degrees([found.ra - place.ra.item(), found.dec - place.dec.item()]) == pytest.approx(
        [0, 0], abs=0.01
    )
    assert found.amplitude == pytest.approx(40, rel=0.1)
    assert found.ln_odds > 5


@pytest.mark.parametrize(("change", "is_new"), [(75, False), (1000, True)])
def test_a_known_source_is_a_variable_unless_it_flares_far_beyond_any_habit(filter, change, is_new):
    assert (located(filter, change * image(VARIABLE)).ln_odds > 0) == is_new


def test_the_map_corrects_a_catalogues_flux_and_adds_what_it_lacks(filter):
    other = Transits(HERE.ra - np.radians(2.0), HERE.dec - np.radians(0.5))
    listed = replace(filter.plan.sources, flux_mjy=np.array([300.0]))
    found = fitted_to_map(IMAGER, listed, filter.plan.level_mjy + 200 * image(other))
    assert found.row.tolist() == [0, UNLISTED]
    assert found.flux_mjy == pytest.approx([500, 200], rel=0.15)
    assert np.degrees(found.ra[1] - other.ra.item()) == pytest.approx(0, abs=0.05)


def test_a_sources_history_moves_its_modulation_from_the_populations():
    prior, flux = variability.population(0.012), np.full(2, 1000.0)
    calm, wild = variability.learnt(prior, np.array([2.0, 150.0]) ** 2, np.ones(2), flux).rms
    assert calm < 0.3 * prior.rms
    assert wild == pytest.approx(0.15, rel=0.3)
