import json
from pathlib import Path

import h5py
import hdf5plugin  # noqa: F401
import numpy as np
import pytest

from slowglow.schemas.grid import CHIME_LATITUDE_DEG
from slowglow.schemas.simulation import (
    CHIME_GRID,
    LIVELY_FAULTS,
    AfterglowSettings,
    ChimeSettings,
    SkySettings,
    chime_patch,
)
from slowglow.stages.simulation import chime_faults
from slowglow.stages.simulation.chime_array import Array, feed_pattern
from slowglow.stages.simulation.chime_field import Field
from slowglow.stages.simulation.chime_sky import ChimeSky
from slowglow.stages.simulation.chime_sources import Flicker, Sources, draw_zone, listed
from slowglow.stages.simulation.draw import draw_injections
from slowglow.stages.sky.astrometry import (
    angles_deg,
    cirs_to_icrs,
    icrs_to_cirs,
    orientation,
    separation_deg,
    unit_vectors,
)
from slowglow.stages.sky.time import SIDEREAL_DAY

SAMPLES = Path(__file__).parents[2] / "data/samples/chime_response"
TRUTH = json.loads((SAMPLES / "truth.json").read_text())
MJD = 59600.0


def patch(faults, channels=4, grid=None, **others):
    grid = grid or chime_patch(n_ra=64, n_el=12)
    return SkySettings(chime=ChimeSettings(channels=channels), grid=grid, faults=faults, **others)


@pytest.mark.parametrize("name", TRUTH["files"])
def test_the_fast_maps_match_those_of_dracos_map_maker(name):
    truth, mhz = TRUTH["files"][name], np.array(TRUTH["freq_mhz"])
    with h5py.File(SAMPLES / name) as file:
        expected = file["map"][0].transpose(1, 0, 3, 2)
        ra, el = file["index_map/ra"][:], file["index_map/el"][:]
    grid = CHIME_GRID.model_copy(update={"n_ra": ra.size, "ra_start_deg": ra[0], "el": tuple(el)})
    field = Field(Array.nominal(truth["product"]), grid, mhz, (MJD, MJD), pad=0)
    apparent = unit_vectors(np.array([truth["cirs_ra_deg"]]), truth["cirs_dec_deg"])
    placed = field.place(cirs_to_icrs(apparent, orientation(MJD)), np.ones(1), np.zeros(1))
    maps = field.render([(placed, np.ones(1))], MJD) * np.reshape(truth["flux_jy"], (4, 1, 1, 1))
    error = np.abs(maps - expected).max(axis=(2, 3)) / expected.max(axis=(2, 3))
    assert error.max() < 1e-3


@pytest.mark.parametrize(
    ("dec", "source_dec", "n_ra"),
    [(55, 55, 80), (0, 0, 80), (90, 88, 80), (110, 70, 80), (-8, 73, 80), (30, 30, 4096)],
    ids=["zenith", "equator", "pole", "lower transit", "alias", "round the circle"],
)
def test_drifting_mistimed_sources_agree_with_the_formula_to_a_few_millionths(
    dec, source_dec, n_ra
):
    rng, mhz = np.random.default_rng(1), np.array([405.0, 745.0, 795.0])
    grid, array = chime_patch(dec, 100, n_ra, 10), Array.as_built("ringmap", 1)
    middle = 0 if grid.wraps else 280 if dec > 90 else 100
    vectors = unit_vectors(middle + rng.uniform(-6, 6, 6), source_dec + rng.uniform(-1.5, 1.5, 6))
    index, late = rng.normal(-0.7, 0.25, 6), rng.normal(0, 0.015, n_ra)
    field = Field(array, grid, mhz, (MJD - 300, MJD), chime_faults.PAD)
    maps = field.render([(field.place(vectors, np.ones(6), index), np.ones(6))], MJD)
    maps = chime_faults.sampled_late(maps, late)

    expected = np.zeros(maps.shape)
    sampled = np.radians(grid.ra_start_deg + grid.ra_step_deg * (np.arange(n_ra) + late))
    for vector, slope in zip(vectors, index, strict=True):
        for lower in (0, 1):
            turns = (
                angles_deg(icrs_to_cirs(vector, orientation(MJD - 150)))[0] / 360 + lower / 2
            ) % 1
            earth = (1 - turns) * orientation(MJD) + turns * orientation(MJD + SIDEREAL_DAY)
            ra, own_dec = np.radians(angles_deg(icrs_to_cirs(vector, earth)))
            ra, own_dec = (ra + np.pi, np.pi - own_dec) if lower else (ra, own_dec)
            if own_dec < np.radians(CHIME_LATITUDE_DEG + 90):
                for channel, own in enumerate(mhz):
                    image = array.response(sampled[None] - ra, own_dec, np.c_[field.el], own)
                    expected[channel] += image * (own / 600) ** slope
    shows = expected.max(axis=(1, 2, 3)) > 0.05
    assert shows.any()
    assert np.abs(maps - expected)[shows].max() < 4e-6


def test_the_sky_has_the_stated_counts_variability_and_catalogue():
    sources = Sources.joined(draw_zone(3, zone, lively=True) for zone in range(-2, 2))
    for flux_mjy, density in ((2, 90), (5, 50), (20, 17), (200, 1.8), (2000, 0.065)):
        expected = density * 4 * 360
        assert abs((sources.flux_mjy > flux_mjy).sum() - expected) < 4 * expected**0.5
    depths = np.quantile(sources.modulation, [0.5, 0.9, 0.99])
    assert depths == pytest.approx([0.012, 0.046, 0.138], rel=0.05)
    catalogue = listed(sources, 3)
    true = sources.take(catalogue.source)
    arcsec = 3600 * separation_deg(true.vectors, unit_vectors(catalogue.ra_deg, catalogue.dec_deg))
    for which, rms in ((true.flux_mjy > 20, 2), (true.flux_mjy < 20, 5)):
        assert np.sqrt(np.mean(arcsec[which] ** 2) / 2) == pytest.approx(rms, rel=0.03)
    assert np.log(catalogue.flux_mjy / true.flux_mjy).std() == pytest.approx(0.3, rel=0.03)


def test_fluxes_wander_as_matern_noise_in_any_order_of_days():
    ones = np.ones(20_000)
    flicker = Flicker(Sources(np.zeros((ones.size, 3)), ones, ones, 0.1 * ones, 10 * ones), 1)
    logs = {day: np.log(flicker.flux_mjy(day)) for day in (40, 25, 20, 22)}
    assert logs[40].std() == pytest.approx(0.1, rel=0.03)
    for day in (22, 25, 40):
        u = 3**0.5 * (day - 20) / 10
        assert np.corrcoef(logs[20], logs[day])[0, 1] == pytest.approx((1 + u) / np.e**u, abs=0.02)
    assert np.array_equal(np.log(flicker.flux_mjy(40)), logs[40])


def test_noise_is_as_stated_white_along_ra_and_correlated_along_el():
    sky = ChimeSky(patch({"weights", "correlated_rows"}, grid=chime_patch(n_el=30)))
    day, channels = sky.day(0), sky.channels(0)
    assert day.flux_mjy.std() == pytest.approx(0.15, rel=0.12)
    assert np.std(day.flux_mjy * day.weight**0.5) == pytest.approx(1, rel=0.03)
    assert np.nanstd(day.sub_flux_mjy * day.sub_weight**0.5) == pytest.approx(1, rel=0.03)
    assert (channels.weight == 0).any(axis=(1, 2, 3)).sum() == 1
    for mhz, unit in zip(sky.mhz, channels.flux_mjy * channels.weight**0.5, strict=True):
        along_el = np.mean(unit[:, 1:] * unit[:, :-1]) / np.mean(unit**2)
        assert along_el == pytest.approx(feed_pattern(2 / 511, mhz), abs=0.04)
        assert abs(np.mean(unit[..., 1:] * unit[..., :-1])) < 0.04


def test_afterglows_change_by_what_was_asked_and_stand_at_their_ideal_snr():
    settings = patch({"drift"}, grid=chime_patch(10, n_ra=64, n_el=12), days=60)
    settings = settings.model_copy(update={"faults": frozenset(), "sigma_mjy": 1e-4})
    wanted = AfterglowSettings.of_test_patch((5, 5), count=1, through_beam=True)
    injections = draw_injections(settings, wanted)
    beam = injections.parameters["primary_beam"]
    assert 0.7 < beam < 0.85
    assert np.ptp(injections.flux_mjy) * beam == pytest.approx(5)
    sky = ChimeSky(settings, injections)
    curves = np.array([sky.day(day).flux_mjy for day in range(60)])
    assert 0.7 * 5 < np.ptp(curves, axis=0).max() < 1.05 * 5
    assert sky.ideal_snr() == pytest.approx(curves.std(axis=0).max() * 60**0.5 / 1e-4, rel=0.01)


def test_a_day_is_the_same_whatever_came_before_it():
    settings = patch(LIVELY_FAULTS, seed=5)
    first = ChimeSky(settings).day(0)
    ChimeSky(settings).channels(9)
    assert np.array_equal(
        ChimeSky(settings).day(0).sub_flux_mjy, first.sub_flux_mjy, equal_nan=True
    )
    assert (first.telescope, first.product, first.beam) == ("chime", "ringmap", None)
    missing = np.mean([ChimeSky(settings).is_missing(day) for day in range(3000)])
    assert missing == pytest.approx(0.15, abs=0.02)


def test_the_sun_transits_where_it_should():
    # Thirteen hours before the solstice it is at RA 89.44°, or 89.15° in CIRS, and dec 23.4°.
    grid = chime_patch(23.4, 90, 64, 12)
    sky = ChimeSky(patch({"sun"}, channels=1, grid=grid, start="2022-06-20"))
    image = sky.true_sky_mjy(0).mean(axis=(0, 1))
    row, column = np.unravel_index(image.argmax(), image.shape)
    assert CHIME_LATITUDE_DEG + np.degrees(np.arcsin(grid.el[row])) == pytest.approx(23.4, abs=0.2)
    assert grid.ra_start_deg + column * grid.ra_step_deg == pytest.approx(89.15, abs=0.1)
    assert 1e8 < image.max() < 6e8


def test_the_galactic_plane_is_too_smooth_for_the_baselines_between_cylinders():
    grid, peaks = chime_patch(58.9, 2, 32, 30), {}  # here the plane runs along dec 62°
    for product in ("ringmap", "ringmap_intercyl"):
        chime = ChimeSettings(channels=1, product=product)
        sky = ChimeSky(SkySettings(chime=chime, grid=grid, faults={"glow"}))
        peaks[product] = np.abs(sky.true_sky_mjy(0)).mean(axis=(0, 1, 3))
        assert len(sky.sources) == 0
    assert peaks["ringmap"].argmax() > 25
    assert 5e3 < peaks["ringmap"].max() < 2e4
    assert peaks["ringmap_intercyl"].max() < 0.01 * peaks["ringmap"].max()
