"""The simulated telescope's days through `combine`, against the same sky without the fault."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage, signal

from slowglow import Cluster, Config, RingGrid
from slowglow.pipeline.store.filters import read_plane
from slowglow.pipeline.survey.writer import Writer
from slowglow.schemas.grid import CHIME_LATITUDE_DEG
from slowglow.schemas.simulation import ChimeSettings, SkySettings, chime_patch
from slowglow.stages.calibration import gain_and_shift, levelling, misfit
from slowglow.stages.calibration.levelling import slope_of
from slowglow.stages.calibration.misfit import allow_for_misfit
from slowglow.stages.calibration.selfcal import Epoch
from slowglow.stages.calibration.sub_bands import combine, first_sky
from slowglow.stages.parallel import in_turn
from slowglow.stages.search.model import search_model
from slowglow.stages.simulation.chime_sky import ChimeSky

GRID, DAYS, THERMAL = chime_patch(n_ra=96, n_el=12), 24, 0.15


def days_of(faults, channels=8, sub_bands=8):
    chime = ChimeSettings(channels=channels, sub_bands=sub_bands)
    faults = frozenset({"sources", "drift", *faults})
    sky = ChimeSky(SkySettings(chime=chime, grid=GRID, faults=faults, days=DAYS, seed=3))
    return [sky.day(number) for number in range(DAYS)]


def planes(days, channels_can_go=True, each=in_turn):
    """Flux and weight, (days, el, ra)."""
    band = days[0].band
    model = search_model(GRID, Config(response="chime"), band, "ringmap")
    model = model if channels_can_go else replace(model, band=None)

    def first(b):
        return [(day.sub_flux_mjy[b], day.sub_weight[b]) for day in days[:10]]

    sky, made = first_sky(model, [Epoch(day.mjd) for day in days[:10]], first, band.n_sub_bands), []
    for day in days:

        def read(b, day=day):
            return day.sub_flux_mjy[b], day.sub_weight[b]

        plane, sky, _ = combine(model, sky, Epoch(day.mjd), read, np.array(band.centres_mhz), each)
        made.append(plane[:2])
    return np.array(made).swapaxes(0, 1)


def scatter(flux):
    """About each pixel's drift."""
    return np.median(np.std(signal.detrend(flux[10:], axis=0), axis=0, ddof=2))


@pytest.mark.parametrize("fault", ["weights", "gains", "timing", "row_offsets"])
def test_a_fault_that_swamps_the_band_average_leaves_the_plane_at_thermal_noise(fault):
    days = days_of({fault})
    flux, weight = planes(days)
    assert scatter(np.array([day.flux_mjy for day in days])) > 2.5 * THERMAL
    assert scatter(flux) < 1.3 * THERMAL
    assert np.median(weight[10:]) ** -0.5 == pytest.approx(scatter(flux), rel=0.2)


def test_flags_inside_a_sub_band_leave_it_within_twice_thermal():
    days = days_of({"weights"}, channels=32)
    assert scatter(np.array([day.flux_mjy for day in days])) > 10 * THERMAL
    assert scatter(planes(days)[0]) < 2 * THERMAL


def test_a_sub_band_that_comes_late_or_leaves_for_good_makes_no_step():
    days = days_of(())
    whole = planes(days)[0]
    for number, day in enumerate(days):
        day.sub_weight[0] *= number < 15
        day.sub_weight[7, : GRID.n_pixels // 2] *= number >= 15
    error = planes(days)[0] - whole
    assert np.std(error) > 20 * THERMAL  # the steady sky is another, without that sub-band
    assert np.std(error[16:].mean(axis=0) - error[5:15].mean(axis=0)) < THERMAL


def test_the_lobes_of_sources_that_vary_are_not_taken_for_lost_channels():
    days = days_of({"scintillation"}, channels=16)
    linear = planes(days, channels_can_go=False)[0]
    assert np.abs(linear[-1] - linear[10]).max() > 300 * THERMAL
    assert np.abs(planes(days)[0] - linear).max() < THERMAL


def test_sky_first_seen_on_a_late_day_keeps_its_level_on_the_days_after(tmp_path):
    days, hidden = days_of({"gains"}), np.arange(GRID.n_pixels) % GRID.n_ra > GRID.n_ra // 2
    for day in days[10:20]:
        day.weight[hidden], day.sub_weight[:, hidden] = 0, 0
    days[9].sub_flux_mjy[:] *= 1 + 0.02 * np.tile(np.linspace(-1, 1, GRID.n_ra).clip(0), GRID.n_el)
    with closing(Writer(tmp_path, Config(), Cluster(workers=0), False)) as writer:
        for day in [*days[10:20], days[8], days[9], days[20]]:
            writer.add(day)
    late = [read_plane(writer.folder, one.plane, slice(None))[0] for one in writer.state.days[10:]]
    assert not any(one.set_aside for one in writer.state.days)
    assert np.median(np.abs(days[9].sub_flux_mjy.mean(axis=0) - days[8].flux_mjy)[hidden]) > 1
    assert np.median(np.abs(late[1] - late[0])[hidden]) < 1


def test_a_spike_in_one_sub_band_is_left_out():
    days, pixel = days_of(()), 5 * GRID.n_ra + 40
    clean = planes(days)[0]
    days[15].sub_flux_mjy[2, pixel] += 500
    assert np.abs(planes(days)[0] - clean).max() < 3 * THERMAL


def test_a_sub_band_whose_aliases_drift_another_way_gets_no_shift_of_its_own():
    days, seen = days_of(()), np.ones(GRID.shape, bool)
    before, slopes = planes(days)[0][-1], days[-1].sub_flux_mjy.reshape(8, *GRID.shape)
    slopes = np.array([slope_of(GRID, one, seen) for one in slopes])
    for number, day in enumerate(days):
        day.sub_flux_mjy[7] += 0.002 * max(number - 10, 0) * slopes[7].ravel()
    shapes = np.reshape([slopes[7], slopes.mean(axis=0)], (2, -1)).T
    own, common = np.linalg.lstsq(shapes, (planes(days)[0][-1] - before).ravel())[0]
    # The plane keeps that change, less a shift of the whole band, which a filter ignores.
    assert (own, common) == pytest.approx((0.026 / 8, -0.026 / 8), rel=0.15)


def test_a_lost_channel_whose_aliases_reach_few_rows_is_noticed():
    rng, shape = np.random.default_rng(0), (8, 40, 200)
    change, weight = rng.normal(size=shape), np.ones(shape)
    change[3, :10, 50:150] += rng.normal(0, 30, (10, 100))
    allow_for_misfit(np.zeros(shape), change, weight, 0.03)
    assert weight[3, :10, 55:145].max() < 0.01
    assert np.delete(weight, 3, axis=0).min() == np.median(weight[3, 10:, 50:150]) == 1


@pytest.mark.filterwarnings("ignore:All-NaN")
def test_the_compiled_medians_are_numpys_and_scipys():
    values = np.random.default_rng(0).normal(size=(10, 300))
    assert (misfit._running_median(values, 5) == ndimage.median_filter(values, (5, 1))).all()
    values[values > np.linspace(-3, 3, 300)] = np.nan
    assert (misfit._median(values) == np.nan_to_num(np.nanmedian(values, axis=0))).all()


@pytest.mark.parametrize("grid", [GRID, RingGrid.regular(64, 3)])
def test_the_compiled_slope_is_scipys(grid):
    image, taps = np.random.default_rng(0).normal(size=grid.shape), levelling._SLOPE
    expected = ndimage.correlate1d(image, taps, mode="wrap" if grid.wraps else "nearest")
    assert levelling._along_ra(grid, image, taps) == pytest.approx(expected)


def test_the_compiled_column_sums_are_numpys():
    a, b, x, variance = np.random.default_rng(0).lognormal(size=(4, 7, 30))
    variance[2] = np.inf
    weight = 1 / (2 * variance + x**2 / 9)
    expected = (weight * np.array([[a * a, 0 * a, a * x], [a * b, b * b, b * x]])).sum(axis=2)
    found = gain_and_shift._column_sums(np.array([a, b]), x, variance, 2.0, 1 / 9)
    assert found == pytest.approx(expected)


def test_threads_and_blocks_of_rows_change_no_plane(monkeypatch):
    days = days_of({"weights", "gains"}, channels=16)[:13]
    whole = planes(days)
    monkeypatch.setattr(levelling, "_BLOCK_SAMPLES", 1)
    assert (planes(days, each=Cluster(workers=2).threads) == whole).all()


@pytest.mark.parametrize("every", [1, 7])
def test_the_running_mean_of_noise_stays_noise_at_the_pole(every):
    pole = np.sin(np.radians(89.99 - CHIME_LATITUDE_DEG))
    grid = RingGrid.regular(2048, 5, (pole - 0.008, pole + 0.008))
    model, rng = search_model(grid, Config(response="chime")), np.random.default_rng(0)

    def read(b):
        return rng.normal(size=grid.n_pixels), np.ones(grid.n_pixels)

    sky = first_sky(model, [Epoch(60000.0)], lambda b: [read(b)], 1)
    for day in range(30):
        plane, sky, _ = combine(model, sky, Epoch(60000.0 + every * day), read, np.ones(1))
    assert sky.level_mjy.std() < 0.8 and plane.flux_mjy.std() < 1.1


def test_sky_that_the_suns_mask_uncovers_in_the_galaxy_keeps_its_gain():
    grid, chime = chime_patch(10, 290, 448, 24), ChimeSettings(channels=1, sub_bands=1)
    settings = SkySettings(chime=chime, grid=grid, faults={"sources", "glow", "gains"}, days=36)
    days = [*map(ChimeSky(settings).day, range(36))]
    truth = (
        ChimeSky(settings.model_copy(update={"faults": frozenset({"sources", "glow"})}))
        .day(0)
        .flux_mjy
    )
    model, maps = (
        search_model(grid, Config(response="chime")),
        [(d.flux_mjy, d.weight) for d in days],
    )
    sky = first_sky(model, [Epoch(day.mjd) for day in days[:10]], lambda b: maps[:10], 1)
    assert 0.1 < 1 - sky.seen.mean() < 0.5
    for day, values in zip(days, maps, strict=True):
        sky = combine(model, sky, Epoch(day.mjd), lambda b, values=values: values, np.ones(1)).sky
    found, true = (np.diff(x.reshape(grid.shape), 2, axis=0) for x in (sky.plane_mjy, truth))
    gain = np.nanmedian(found / true, axis=0)[sky.seen[0].all(axis=0)]
    assert len(gain) > 300 and np.abs(gain - 1).max() < 0.02
