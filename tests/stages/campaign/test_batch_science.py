import numpy as np
import pytest

from slowglow import Config
from slowglow.schemas.campaign import CampaignSettings
from slowglow.schemas.candidate import Candidate
from slowglow.schemas.day import DayMap
from slowglow.schemas.grid import Beam, HealpixGrid, RingGrid
from slowglow.schemas.simulation import ChimeSettings, SkySettings, chime_patch
from slowglow.stages.campaign.injection import SurveyInjector
from slowglow.stages.campaign.scoring import Alerted, Timeline, recoveries, scaled
from slowglow.stages.campaign.synthetic import share_out, synthetic_sky
from slowglow.stages.simulation.chime_sky import ChimeSky
from slowglow.stages.simulation.injections import Injections, Injector
from slowglow.stages.sky.astrometry import unit_vectors
from slowglow.stages.sky.geometry import geometry_of

MJD = 59600 + np.arange(100.0)
TIMES = Timeline(MJD[:4], np.array([0.0, 1, 2, 3]), 365)


def sources(ra, dec, flux, **parameters):
    return Injections(np.array(ra), np.array(dec), np.array(flux), np.ones(len(ra)), parameters)


def test_injections_are_scaled_to_their_snr_or_change():
    one = sources([10.0], [20.0], [[0.0, 0, 2, 2]])
    seen, weight = one.flux_mjy / 2, np.full((1, 4), 4.0)  # S/N = √(4 × 4 × 0.5²) = 2
    by_snr, rows = scaled(one, {"wanted_snr": np.array([10.0])}, seen, weight, TIMES)
    assert by_snr.flux_mjy.tolist() == [[0, 0, 10, 10]]
    assert (rows["beam_response"], rows["peak_day"], rows["change_mjy"]) == (0.5, 2, 10)
    rows = scaled(one, {"wanted_change_mjy": np.array([3.0])}, seen, weight, TIMES)[1]
    assert (rows["ideal_snr"], rows["peak_flux_mjy"]) == (3, 3)


def test_an_alert_counts_only_at_its_source_and_after_the_merger():
    def alerted(day, ra, dec):
        found = Candidate.model_construct(
            **{"ra": ra, "dec": dec, "resolution_deg": (0.3, 0.3), "pixel": 0, "state": "active"},
            **{"ra_dec_error": (0.05, 0.05, 0), "max_ln_lambda": 30, "peak_flux_mjy": 3},
            last_detected_mjd=MJD[3],
        )
        return Alerted(MJD[day], found, found)

    three = sources([10.0, 20, 30], [0.0, 0, 0], [[0.0, 0, 1, 2]] * 3)
    alerts = [alerted(0, 30, 0), alerted(2, 10, 0.1), alerted(3, 20, 0.02), alerted(3, 50, 0)]
    rows, false = recoveries(alerts, three, None, TIMES)
    assert [one.ra for one in false] == [30, 50]
    assert rows["recovered"].tolist() == [1, 1, 0]
    assert rows["error_arcmin"][:2] == pytest.approx([6, 1.2])
    assert (rows["in_ellipse"][:2].tolist(), rows["amplitude_ratio"][0]) == ([0, 1], 1.5)


@pytest.mark.parametrize("grid", [RingGrid.regular(240, 100), HealpixGrid(nside=32)])
def test_injection_through_a_gaussian_response_is_the_simulators(grid):
    beam, flux = Beam(ew_deg=3, ns_deg=2), np.tile(np.linspace(0, 1, 100), (3, 1))
    injections = sources([0.2, 100, 200], [30.0, 70, 10], flux)
    ours = SurveyInjector(injections, MJD, grid, Config(beam=beam), None, None)
    exact, empty = Injector(injections, grid, beam, MJD), np.zeros(grid.n_pixels)
    day = ours.add_to(DayMap(grid, MJD[77], empty, empty + 1), 77)
    assert np.abs(day.flux_mjy - exact.inject(empty, 77)).max() < 1.5e-3
    pixels = ours.brightest_pixels()
    assert pixels.tolist() == exact.brightest_pixels().tolist()
    assert ours.light_curves_mjy(pixels) == pytest.approx(exact.light_curves_mjy(pixels), abs=1e-3)


@pytest.mark.parametrize(("dec", "source"), [(55, (101.0, 55.2)), (-8, (101.0, 74.0))])
def test_injection_through_chimes_response_is_the_simulators_in_each_sub_band(dec, source):
    chime, grid = ChimeSettings(channels=16, sub_bands=8), chime_patch(dec, 101, 160, 24)
    settings = SkySettings(chime=chime, grid=grid, days=50, faults=set(), sigma_mjy=1e-4)
    one = sources([source[0]], [source[1]], np.ones((1, 50)), spectral_index=np.zeros(1))
    sky = ChimeSky(settings, one)
    empty = ChimeSky(settings).day(25)
    injector = SurveyInjector(one, sky.mjd, grid, Config(response="chime"), sky.band, "ringmap")
    day, expected = injector.add_to(empty, 25), sky.day(25)
    assert expected.sub_flux_mjy.max() > 0.3
    assert np.abs(day.sub_flux_mjy - expected.sub_flux_mjy).max() < 0.003
    assert np.abs(day.flux_mjy - expected.flux_mjy).max() < 0.003


def test_given_positions_are_shared_among_chimes_patches_that_hold_them():
    sky, rng = synthetic_sky(CampaignSettings(chime=ChimeSettings())), np.random.default_rng(0)
    icrs = unit_vectors(rng.uniform(1, 359, 300), rng.uniform(-20, 88, 300))
    batches = share_out(sky, 300, icrs)
    assert sorted(np.concatenate(batches)) == list(range(300)) and len(batches) < 200
    for batch in batches:
        grid, _ = sky.place(rng, len(batch), icrs[batch])
        assert (geometry_of(grid).pixel_at(icrs[batch]) >= 0).all()
