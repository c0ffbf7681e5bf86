import pickle
from datetime import date

import numpy as np
import pytest
from scipy.stats import kstest

from slowglow.schemas.errors import SlowglowError
from slowglow.schemas.grid import PAPER_GRID, Beam, HealpixGrid, RingGrid
from slowglow.schemas.simulation import ALL_FAULTS, STRIP_GRID, AfterglowSettings, SkySettings
from slowglow.stages.simulation.catalogue import draw_catalogue
from slowglow.stages.simulation.draw import draw_injections
from slowglow.stages.simulation.observing import sky_beam
from slowglow.stages.simulation.sky import Sky
from slowglow.stages.simulation.steady import steady_sky_mjy
from slowglow.stages.sky import noise
from slowglow.stages.sky import pixels as px
from slowglow.stages.sky.astrometry import angles_deg, separation_deg, unit_vectors
from slowglow.stages.sky.beam import response

RING = RingGrid.regular(128, 32)
HEALPIX = HealpixGrid(nside=16, frame="galactic")
PATCH = RingGrid(n_ra=40, ra_start_deg=357, ra_step_deg=0.18, el=STRIP_GRID.el[10:30])
POLE = RingGrid.regular(40, 15, (0.63, 0.67))


def stack(*faults, days=120, field="flux_mjy", **options):
    """Shape (days, rows, columns), with noise of 1 mJy about zero unless told otherwise."""
    options = {"grid": RING, "sigma_mjy": 1, "background_mjy": 0} | options
    sky = Sky(SkySettings(faults=faults, days=days, **options))
    return np.array([getattr(sky.day(i), field) for i in range(days)]).reshape(
        days, *options["grid"].shape
    )


def test_the_paper_sky_is_white_noise_about_its_background():
    sky = Sky(SkySettings(grid=RING, days=20))
    z = (np.array([sky.day(i).flux_mjy for i in range(20)]) - 2760) / 0.0232
    assert kstest(z.ravel(), "norm").pvalue > 0.01
    assert abs(np.mean(z[1:] * z[:-1])) < 0.015
    np.testing.assert_allclose(sky.day(3).weight, 0.0232**-2)
    assert sky.day(3).simulated


@pytest.mark.parametrize("grid", [RING, HEALPIX])
def test_noise_by_declination_matches_its_weights(grid):
    day = Sky(SkySettings(grid=grid, noise="declination")).day(0)
    seen = day.weight > 0
    assert np.isfinite(day.flux_mjy).all() and not seen.all()
    assert kstest(((day.flux_mjy - 2760) * day.weight**0.5)[seen], "norm").pvalue > 0.01
    pixel = px.pixel_at(grid, unit_vectors(np.array([10.0]), 20.0))
    dec_deg = angles_deg(px.directions(grid, pixel))[1]
    assert day.weight[pixel] ** -0.5 == pytest.approx(noise.sigma_mjy(dec_deg))


@pytest.mark.parametrize("grid", [RING, HEALPIX])
def test_a_day_is_the_same_in_any_order_and_any_process(grid, dask_cluster):
    settings = SkySettings(grid=grid, sky="realistic", days=6, seed=1)
    sky = Sky(settings, draw_injections(settings, AfterglowSettings(count=5, shape="gw170817")))
    days = [i for i in range(6) if not sky.is_missing(i)]
    here = [pickle.loads(pickle.dumps(sky)).day(i) for i in reversed(days)][::-1]
    for mine, theirs in zip(here, dask_cluster.map(sky.day, days), strict=True):
        np.testing.assert_array_equal(
            [mine.flux_mjy, mine.weight], [theirs.flux_mjy, theirs.weight]
        )
    other = Sky(settings.model_copy(update={"seed": 2})).day(0)
    assert not np.allclose(other.flux_mjy, here[0].flux_mjy)


@pytest.mark.parametrize("fault", sorted(ALL_FAULTS - {"missing_days"}))
@pytest.mark.parametrize("grid", [RING, HEALPIX])
def test_each_fault_acts_alone(fault, grid):
    def maps(*faults):
        options = {"days": 8, "grid": grid, "background_mjy": 1000}
        return np.array([stack(*faults, field=f, **options) for f in ("flux_mjy", "weight")])

    faulty = maps(fault)
    assert np.isfinite(faulty).all()
    assert np.abs(faulty - maps()).max() > 0.5


@pytest.mark.parametrize(
    ("grid", "beam"), [(PATCH, None), (POLE, None), (PATCH, Beam(ew_deg=0.1, ns_deg=0.2))]
)
def test_the_drifting_sky_equals_every_source_drawn_at_every_pixels_own_time(grid, beam):
    faults = {"drift", "bright_sources"}
    settings = SkySettings(grid=grid, beam=beam, sky="realistic", faults=faults, days=900)
    catalogue, sky = draw_catalogue(settings), Sky(settings)
    pixels = np.arange(grid.n_pixels)
    centre = px.directions(grid, pixels).mean(axis=0)
    near = separation_deg(catalogue.vectors, centre / np.linalg.norm(centre)) < 5
    vectors, flux_mjy = catalogue.vectors[near], catalogue.flux_mjy[near]
    maps = []
    for day in (0, 399, 899):
        times = sky.mjd[day] + px.delay_days(grid, pixels)
        apparent = px.from_icrs(grid, vectors[:, None], times)
        maps.append(flux_mjy @ response(sky.beam, grid, pixels, apparent))
        assert np.abs(steady_sky_mjy(settings, day) - maps[-1]).max() < 0.05 * 0.15
    assert np.abs(maps[1] - maps[0]).max() > 30 * 0.15


def test_a_source_of_3_kjy_is_drawn_to_a_small_part_of_the_noise():
    grid = PATCH.model_copy(update={"ra_start_deg": 347.5})
    faults = {"drift", "bright_sources"}
    settings = SkySettings(grid=grid, sky="realistic", faults=faults)
    without = settings.model_copy(update={"faults": frozenset({"drift", "sources"})})
    pixels = np.arange(grid.n_pixels)
    times = Sky(settings).mjd[90] + px.delay_days(grid, pixels)
    cas_a = px.from_icrs(grid, unit_vectors(350.866, 58.812), times)
    expected = 3.3e6 * response(Beam(), grid, pixels, cas_a)
    assert expected.max() > 1e6
    found = steady_sky_mjy(settings, 90) - steady_sky_mjy(without, 90)
    assert np.abs(found - expected).max() < 0.1 * 0.15


def test_source_counts_fall_as_one_over_flux():
    catalogue = draw_catalogue(SkySettings(grid=STRIP_GRID, faults={"sources"}))
    dec_deg = angles_deg(catalogue.vectors)[1]
    flux_mjy = catalogue.flux_mjy[(dec_deg > 55) & (dec_deg < 65)]
    area = 360 * np.degrees(np.sin(np.radians(65)) - np.sin(np.radians(55)))
    for limit_mjy in (10, 100, 1000):
        expected = 15 * area * 10 / limit_mjy
        assert np.sum(flux_mjy >= limit_mjy) == pytest.approx(expected, abs=4 * expected**0.5)


def test_sources_keep_still_without_drift_and_only_some_scintillate():
    options = {"grid": PATCH, "sigma_mjy": 1e-4, "days": 40}
    assert stack("sources", **options).std(axis=0).max() < 2e-4
    varying = stack("sources", "scintillation", **options).std(axis=0)
    assert 0.02 < np.mean(varying > 0.15) < 0.5


def test_gains_are_one_percent_and_change_with_day_and_ra():
    gain = stack("gains", background_mjy=1e9, days=365)[:, 0] / 1e9 - 1
    assert gain.std() == pytest.approx(0.01, rel=0.15)
    assert gain.std(axis=1).mean() > 0.003
    daily = gain.mean(axis=1)
    assert 0.1 < np.corrcoef(daily[1:], daily[:-1])[0, 1] < 0.8


def test_gains_act_on_afterglows():
    settings = SkySettings(grid=RING, days=3, faults={"gains"}, background_mjy=1e6)
    wanted = AfterglowSettings(count=5, shape="gw170817")
    injections, clean = draw_injections(settings, wanted), SkySettings(grid=RING, days=3)
    gain = Sky(settings).day(2).flux_mjy / 1e6
    signal = [
        Sky(s, injections).day(2).flux_mjy - Sky(s).day(2).flux_mjy for s in (settings, clean)
    ]
    np.testing.assert_allclose(signal[0], gain * signal[1], atol=1e-6)


def test_row_offsets_are_the_same_along_a_row():
    offsets = stack("row_offsets") - stack()
    assert np.ptp(offsets, axis=2).max() < 1e-12
    assert offsets.std() == pytest.approx(10, rel=0.1)


def test_weights_overstate_and_then_double():
    daily = stack("weights", field="weight").mean(axis=(1, 2))
    np.testing.assert_allclose([daily[:30].mean(), daily[-30:].mean()], [1.22, 2.44], rtol=0.07)
    np.testing.assert_array_equal(stack("weights", days=2), stack(days=2))


def test_correlated_rows_keep_their_variance():
    z = stack("correlated_rows")
    np.testing.assert_allclose(z.var(axis=(0, 2)), 1, atol=0.05)
    between_rows = (z[:, 1:] * z[:, :-1]).mean(axis=(0, 2))
    assert 0.26 < between_rows.min() < between_rows.max() < 0.74
    assert stack("correlated_rows", grid=HEALPIX).var() == pytest.approx(1, abs=0.02)


def test_spikes_are_rare_and_last_a_day():
    hit = (stack("spikes") - stack()) != 0
    assert 1e-4 < hit.mean() < 2e-3
    assert np.sum(hit[1:] & hit[:-1]) < 0.1 * hit.sum()


def test_gaps_take_whole_columns_and_leave_junk():
    gap = stack("gaps", field="weight") == 0
    assert (gap.all(axis=1) == gap.any(axis=1)).all()
    assert 0.02 < gap.mean() < 0.08
    assert stack("gaps")[gap].std() > 1000


def test_some_days_are_missing():
    sky = Sky(SkySettings(grid=RING, faults={"missing_days"}))
    assert 15 < sum(sky.day(i) is None for i in range(365)) < 55


@pytest.mark.parametrize(
    ("body", "day", "ra_deg", "dec_deg"),
    [("sun", date(2022, 6, 21), 90.0, 23.44), ("moon", date(2022, 11, 8), 43.6, 16.6)],
)
def test_the_sun_at_the_solstice_and_the_eclipsed_moon_are_in_place(body, day, ra_deg, dec_deg):
    image = stack(body, days=1, start=day, grid=RingGrid.regular(720, 256)).ravel()
    peak = px.directions(RingGrid.regular(720, 256), image.argmax())
    assert separation_deg(peak, unit_vectors(ra_deg, dec_deg)) < 2.5
    assert image.max() > 1e4


def test_the_summer_sun_reaches_a_strip_37_degrees_away():
    image = stack("sun", days=1, start=date(2022, 6, 21), grid=STRIP_GRID)[0]
    by_ra = image.mean(axis=0)
    assert px.column_ra_deg(STRIP_GRID)[by_ra.argmax()] == pytest.approx(90, abs=1.5)
    assert by_ra.max() > 1000 and abs(by_ra[1500:1600].mean()) < 0.1


def test_the_beam_is_widened_only_for_coarse_grids_and_never_when_given():
    for grid in (PAPER_GRID, STRIP_GRID, PATCH, HealpixGrid(nside=256)):
        assert sky_beam(SkySettings(grid=grid)) == Beam()
    wide = Sky(SkySettings(grid=RING)).day(0).beam
    assert (wide.ew_deg, wide.ns_deg) == pytest.approx((360 / 128, np.degrees(2 / 31)), rel=0.01)
    assert sky_beam(SkySettings(grid=RING, beam=Beam())) == Beam()


def test_a_sky_too_crowded_to_draw_is_refused():
    with pytest.raises(SlowglowError, match="narrower beam"):
        Sky(SkySettings(sky="realistic", beam=Beam(ew_deg=10, ns_deg=10)))
