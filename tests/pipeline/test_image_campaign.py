"""Campaigns and rates on a survey of images."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

from slowglow import Beam, Config, DayMap, Survey
from slowglow.pipeline.campaign.survey_sky import SurveySky
from slowglow.pipeline.survey.snapshot import Snapshot
from slowglow.schemas.simulation import SkySettings, image_field
from slowglow.stages.afterglow.model import REFERENCE_MPC, T_DAYS, LightCurves
from slowglow.stages.afterglow.population import draw_jets
from slowglow.stages.campaign.image_injection import ImageInjector
from slowglow.stages.campaign.sources import population
from slowglow.stages.simulation.injections import Injections
from slowglow.stages.simulation.telescopes import make_sky
from slowglow.stages.sky.geometry import geometry_of

GRID, SIGMA, VISITS, APART = image_field(20, -60, 128, 96), 0.03, 12, 25
SPHERE_PIXELS = 41252.96 * 1800**2


def plain_survey(folder, **changes):
    settings = SkySettings(grid=GRID, faults={"beams"}, days=VISITS * APART, cadence_days=APART)
    with Survey(folder, Config(plain=True)) as survey:
        for day in filter(None, map(make_sky(settings).day, range(settings.days))):
            survey.add(replace(day, **changes))
    return folder


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    return plain_survey(tmp_path_factory.mktemp("images") / "survey")


def test_a_source_goes_through_each_days_own_beam_and_stops_at_the_edge():
    wcs = WCS(fits.Header.fromstring(GRID.wcs))
    ra, dec = wcs.pixel_to_world_values([60, 0, 500], [40, 80, 40])
    beams = [Beam(4 / 3600, 12 / 3600, 12 / 3600, angle) for angle in (0, 90, 45)]
    injector = ImageInjector(
        Injections(ra, dec, np.ones((3, 3)), np.zeros(3)), geometry_of(GRID), beams
    )
    blank = DayMap(GRID, 0, np.zeros(GRID.n_pixels), np.ones(GRID.n_pixels))
    north, east, between = (injector.add_to(blank, i).flux_mjy.reshape(96, 128) for i in range(3))
    assert [north[43, 60], north[40, 61], east[40, 57], east[41, 60]] == pytest.approx(
        [0.5] * 4, 0.01
    )
    assert between[42, 58] == pytest.approx(0.5 ** (8 / 9), 0.01)
    assert east[80, 0] == pytest.approx(1)
    assert not east[:, 100:].any()
    curves = injector.light_curves_mjy(np.array([43 * 128 + 60, 80 * 128, -1]))
    assert curves[:, :2] == pytest.approx(np.array([[0.5, 0.5**9], [1, 1], [0, 0]]), abs=0.003)


def test_a_ladder_is_recovered_from_the_threshold_on(cli, survey, tmp_path):
    flags = "--shapes gw170817 --snr 2 40 --injections 36 --workers 0 --json"
    result = cli("campaign", tmp_path / "out", "--survey", survey, *flags.split()).json
    assert (result["masked"], result["background"]["false_candidates"]) == (0, 0)
    assert 4 < result["snr_50"] < 8.5
    assert result["above_snr_9"]["value"] > 0.9
    assert result["median_error_arcmin"] < 1 / 60
    with (tmp_path / "out" / "injections.csv").open() as file:
        found = [row for row in csv.DictReader(file) if row["recovered"] == "1"]
    ratios = [np.sqrt(2 * float(row["max_ln_lambda"])) / float(row["ideal_snr"]) for row in found]
    assert np.median(ratios) == pytest.approx(1, abs=0.1)


def test_a_population_reaches_as_far_as_the_visits_do(survey):
    sky, rng = SurveySky.of(Snapshot.of(survey), None, VISITS), np.random.default_rng(0)
    assert sky.sky_fraction == pytest.approx(GRID.n_pixels / SPHERE_PIXELS, rel=0.01)
    assert sky.physics.frequency_mhz == 1284
    days = (VISITS - 1) * APART + 1
    assert sky.sigma_mjy == pytest.approx(SIGMA * np.sqrt(days / VISITS), rel=1e-3)
    ramp = LightCurves(1e-3 * T_DAYS[None])
    drawn = population(rng, 2000, days, sky.sigma_mjy, draw_jets(rng, 1), ramp, sky.visits)
    snr = 1e-3 * np.std(APART * np.arange(VISITS)) * np.sqrt(VISITS) / SIGMA
    reach_mpc = REFERENCE_MPC * np.sqrt(snr / 3.5)
    rising = (drawn.columns["merger_day"] < -1) & (drawn.columns["merger_day"] > -1400)
    assert drawn.columns["distance_mpc"][rising].max() == pytest.approx(reach_mpc, rel=0.01)


def test_the_rate_is_for_the_fields_area_frequency_and_cadence(cli, survey, tmp_path):
    flags = "--curves", 32, "--workers", 0, "--cache", tmp_path, "--json"
    settings = cli("rate", "--survey", survey, *flags).json["settings"]
    assert settings["physics"]["frequency_mhz"] == 1284
    assert settings["sky_fraction"] == pytest.approx(GRID.n_pixels / SPHERE_PIXELS, rel=0.01)
    assert settings["sigma_mjy"] == pytest.approx(SIGMA * np.sqrt(APART), rel=0.2)


def test_jets_are_refused_where_the_frequency_is_unknown(cli, tmp_path):
    survey = plain_survey(tmp_path / "survey", band=None)
    for command in (["rate"], ["campaign", tmp_path / "out"]):
        outcome = cli(*command, "--survey", survey, "--workers", 0)
        assert outcome.status == 1
        assert "state no frequency" in outcome.err
