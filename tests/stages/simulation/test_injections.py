import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from scipy.stats import ks_1samp, uniform

from slowglow.schemas.errors import SlowglowError
from slowglow.schemas.grid import PAPER_GRID, Beam, HealpixGrid, RingGrid
from slowglow.schemas.simulation import AfterglowSettings, SkySettings
from slowglow.stages.simulation.draw import broken_power_law, draw_injections
from slowglow.stages.simulation.injections import Injections, Injector, best_window_snr
from slowglow.stages.simulation.sky import Sky
from slowglow.stages.sky import pixels as px
from slowglow.stages.sky.astrometry import angles_deg
from slowglow.stages.sky.beam import response
from slowglow.stages.sky.time import lsd_to_mjd

PATCH = RingGrid(n_ra=60, ra_start_deg=354, ra_step_deg=0.2, el=tuple(np.linspace(0, 0.1, 26)))
POLE = RingGrid.regular(90, 21, (0.62, 0.68))
MJD = lsd_to_mjd(3000.0 + np.arange(900))


def every_pixel(grid, beam, vectors, flux_mjy, mjd):
    """Each source in each pixel, with the Earth's orientation computed for each pixel's time."""
    pixels = np.arange(grid.n_pixels)
    apparent = px.from_icrs(grid, vectors[:, None], mjd + px.delay_days(grid, pixels))
    return flux_mjy @ response(beam, grid, pixels, apparent)


def steady(ra_deg, dec_deg, days):
    n = len(ra_deg)
    return Injections(np.array(ra_deg), np.array(dec_deg), np.ones((n, days)), np.zeros(n))


@pytest.mark.parametrize(
    ("grid", "beam"),
    [
        (PATCH, Beam()),
        (POLE, Beam()),
        (RingGrid.regular(90, 40), Beam(ew_deg=4, ns_deg=3, max_ns_deg=20)),
        (RingGrid.regular(8, 4), Beam(ew_deg=70, ns_deg=40, max_ns_deg=90)),
        (HealpixGrid(nside=16), Beam(ew_deg=4, ns_deg=3)),
        (HealpixGrid(nside=16, frame="galactic"), Beam(ew_deg=3, ns_deg=5)),
        (HealpixGrid(nside=16, frame="ecliptic"), Beam(ew_deg=4, ns_deg=2)),
    ],
)
def test_footprints_hold_everything_that_the_beam_sees(grid, beam):
    rng = np.random.default_rng(0)
    ra_deg = [0.0, 359.9, 10, 200, 77, 130, *rng.uniform(0, 360, 30)]
    dec_deg = [52.0, 53, 90, 89.7, 88.6, -89.5, *rng.uniform(-90, 90, 30)]
    sources = steady(ra_deg, dec_deg, len(MJD))
    injector, before = Injector(sources, grid, beam, MJD), np.full(grid.shape, 5, np.float32)
    for day in (0, 899):
        expected = every_pixel(grid, beam, sources.vectors, np.ones(36), MJD[day])
        assert expected.max() > 0.4
        np.testing.assert_allclose(injector.inject(before, day) - 5, expected, rtol=0, atol=3e-6)
    assert (before == 5).all()


def test_a_circumpolar_source_appears_in_both_transits():
    injector = Injector(steady([30.0], [70.0], 1), PAPER_GRID, Beam(), MJD[:1])
    image = injector.inject(np.zeros(PAPER_GRID.n_pixels), 0).reshape(PAPER_GRID.shape)
    rows, columns = np.nonzero(image > 0.4)
    places = zip(
        px.column_ra_deg(PAPER_GRID)[columns], px.row_dec_deg(PAPER_GRID)[rows], strict=True
    )
    assert {(round(ra, -1), round(dec)) for ra, dec in places} == {(30, 70), (210, 110)}


def test_the_best_window_is_the_best_of_all_windows():
    rng = np.random.default_rng(1)
    flux = 1e7 + rng.normal(size=(5, 50)).cumsum(axis=1)
    weight = rng.uniform(0, 3, (5, 50)) * (rng.random((5, 50)) > 0.3) + 1e-30
    for f, w, found in zip(flux, weight, best_window_snr(flux, weight, 20), strict=True):
        windows = [slice(max(0, end - 20), end) for end in range(1, 51)]
        power = [np.sum(w[s] * (f[s] - np.average(f[s], weights=w[s])) ** 2) for s in windows]
        assert found == pytest.approx(np.sqrt(max(power)))


@pytest.mark.parametrize("grid", [PATCH, HealpixGrid(nside=16, frame="galactic")])
@pytest.mark.parametrize("shape", ["A", "B", "gw170817"])
def test_the_ideal_snr_is_what_the_maps_hold(grid, shape):
    settings = SkySettings(grid=grid, days=30, seed=3)
    wanted = AfterglowSettings(count=4, shape=shape, snr_range=(20, 20), min_separation_beams=4)
    injections = draw_injections(settings, wanted)
    sky, empty = Sky(settings, injections), Sky(settings)
    signal = np.array([sky.day(i).flux_mjy - empty.day(i).flux_mjy for i in range(30)])
    snr = np.sqrt(30) * signal.std(axis=0) / 0.0232
    apparent = px.from_icrs(grid, injections.vectors, sky.mjd[15])
    for source in apparent:
        near = response(sky.beam, grid, np.arange(grid.n_pixels), source) > 0.1
        assert snr[near].max() == pytest.approx(20, rel=1e-3)
    np.testing.assert_allclose(sky.ideal_snr(), 20)


def test_positions_are_even_on_the_sky_although_part_of_it_is_seen_twice():
    settings = SkySettings(grid=RingGrid.regular(64, 32), days=3)
    injections = draw_injections(settings, AfterglowSettings(count=3000, shape="gw170817"))
    lowest = np.sin(np.radians(-40.68))
    sine = np.sin(np.radians(injections.dec_deg))
    assert ks_1samp(sine, uniform(lowest, 1 - lowest).cdf).pvalue > 0.01
    assert ks_1samp(injections.ra_deg, uniform(0, 360).cdf).pvalue > 0.01
    log_snr = np.log10(Sky(settings, injections).ideal_snr())
    assert ks_1samp(log_snr, uniform(1, 1).cdf).pvalue > 0.01
    assert injections.merger_day.min() < 0 < injections.merger_day.max() < 2


def test_a_patch_is_filled_up_to_the_separation_and_no_further():
    settings = SkySettings(grid=PATCH, days=2, beam=Beam(ew_deg=0.3, ns_deg=0.3))
    wanted = {"shape": "gw170817", "min_separation_beams": 3}
    injections = draw_injections(settings, AfterglowSettings(count=25, **wanted))
    assert (px.pixel_at(PATCH, px.from_icrs(PATCH, injections.vectors, 59581.0)) >= 0).all()
    places = SkyCoord(*angles_deg(injections.vectors), unit="deg")
    assert places.match_to_catalog_sky(places, nthneighbor=2)[1].deg.min() > 0.9
    with pytest.raises(SlowglowError, match="do not fit"):
        draw_injections(settings, AfterglowSettings(count=100, **wanted))


def test_the_broken_power_law_has_the_published_slopes_and_peaks_when_asked():
    flux = broken_power_law(np.array([-1, 0, 1, 2, 154, 155, 156, 5e3, 1e4]), 155.0)
    assert flux[:2].tolist() == [0, 0]
    assert flux.argmax() == 5
    np.testing.assert_allclose(np.log2([flux[3] / flux[2], flux[8] / flux[7]]), [0.86, -1.92], 1e-4)
