"""The default search: calibration, nuisance terms, masks, vetoes and the flood guard."""

import shutil
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from skies import SIGMA, afterglow, beam_image, lsd_mjd, noise, patch, ring_day, scratch, stream

from slowglow import Beam, RingGrid, Survey
from slowglow.pipeline.store.filters import load_plane
from slowglow.pipeline.survey.snapshot import Snapshot
from slowglow.schemas.simulation import BASIC_FAULTS, AfterglowSettings, SkySettings
from slowglow.stages.search.scoring import true_source
from slowglow.stages.simulation.draw import draw_injections
from slowglow.stages.simulation.sky import Sky

GRID = patch(96, 40, dec=55)
INLINE = ("--workers", "0")
DAYS = np.arange(30)
RISE = afterglow(DAYS, 14, 12)[:, None, None]
SOURCE = beam_image(GRID, 108.05, 55.07)


def run(folder, flux, grid=GRID, weight=None, **settings):
    with closing(scratch(folder, **settings)) as writer:
        return stream(writer, grid, flux, weight), writer.state


def plane_of(folder, day):
    snapshot = Snapshot.of(folder)
    return load_plane(snapshot.folder, snapshot.state.days[day].plane)


def quiet(seed=0, grid=GRID, days=30):
    return noise(np.random.default_rng(seed), grid, days)


@pytest.fixture(scope="module")
def faulty(tmp_path_factory):
    """A hundred days of a confused, drifting sky, with every basic fault."""
    settings = SkySettings(
        grid=patch(256, 40, dec=60),
        beam=Beam(ew_deg=0.3, ns_deg=0.35),
        sky="realistic",
        faults=BASIC_FAULTS,
        days=100,
        seed=11,
    )
    afterglows = AfterglowSettings(
        count=8,
        shape="gw170817",
        snr_range=(80, 200),
        merger_range=(0.3, 0.7),
        min_separation_beams=5,
    )
    sky, folder = (
        Sky(settings, draw_injections(settings, afterglows)),
        tmp_path_factory.mktemp("real"),
    )
    with closing(scratch(folder, search={"window_days": 80})) as writer:
        for day in filter(None, map(sky.day, range(100))):
            writer.add(day)
    return sky, folder


def test_a_faulty_sky_gives_its_afterglows_and_nothing_else(faulty):
    sky, folder = faulty
    told = [candidate for candidate in Survey(folder).candidates() if candidate.n_alerts]
    found = sorted(true_source(told, sky.injections.vectors))
    assert -1 not in found
    assert len(set(found)) == len(found)
    # Drift hides a millijansky on top of a jansky, but nothing else may.
    places = zip(sky.injections.ra_deg, sky.injections.dec_deg, strict=True)
    steady = np.array([Survey(folder).light_curve(*place).baseline_mjy for place in places])
    assert set(np.flatnonzero(steady < 1000)) <= set(found)
    assert (steady < 1000).sum() == 6


def test_streaming_equals_a_batch_search_with_the_stored_planes(faulty):
    survey = Survey(faulty[1])
    batch = {(found.pixel, found.vetoes): found.ln_lambda for found in survey.search()}
    now = [c for c in survey.candidates() if c.state != "faded" and c.ln_lambda >= 19.1]
    assert {(c.pixel, c.vetoes): c.ln_lambda for c in now} == pytest.approx(batch, rel=1e-6)
    assert len(batch) >= 6


def test_depth_is_the_noise_achieved_and_the_cube_keeps_what_was_delivered(faulty):
    sky, folder = faulty
    status = Survey(folder).status()
    assert status.sigma_mjy == pytest.approx(0.15, rel=0.06)
    assert status.raw_sigma_mjy < 0.14
    curve = Survey(folder).light_curve(120.0, 61.0)
    delivered = {day.flux_mjy[curve.pixel] for day in filter(None, map(sky.day, range(100)))}
    assert set(curve.raw_flux_mjy) <= delivered
    pull = (np.array(curve.flux_mjy) - curve.baseline_mjy) / curve.sigma_mjy
    assert pull.std() == pytest.approx(1, abs=0.2)
    assert np.std(curve.raw_flux_mjy) > 5 * np.mean(curve.sigma_mjy)
    assert (np.array(curve.upper_limit_mjy) >= 3 * np.array(curve.sigma_mjy)).all()


def test_reprocessing_unchanged_settings_publishes_nothing(cli, faulty, tmp_path):
    folder = shutil.copytree(faulty[1], tmp_path / "copy")
    assert cli("reprocess", folder, "--json", *INLINE).json["alerts"] == 0
    assert (folder / "alerts.jsonl").read_bytes() == (faulty[1] / "alerts.jsonl").read_bytes()
    assert Survey(folder).candidates() == Survey(faulty[1]).candidates()


def test_reprocessing_alerts_only_what_the_new_settings_change(cli, tmp_path):
    gone = (np.abs(DAYS - 6) < 2)[:, None, None] * beam_image(GRID, 102, 53)
    flux = quiet() + RISE * (SOURCE + 0.15 * beam_image(GRID, 113, 57)) + 0.2 * gone
    folder, config = tmp_path / "survey", tmp_path / "lower.toml"
    before, _ = run(
        folder, flux, plain=True, search={"ln_lambda_threshold": 400, "window_days": 20}
    )
    config.write_text("[search]\nln_lambda_threshold = 19.1")
    assert cli("reprocess", folder, "--config", config, *INLINE).status == 0
    alerts = list(Survey(folder).alerts())
    assert alerts[: len(before)] == before
    assert [alert.sequence for alert in alerts] == list(range(1, len(alerts) + 1))
    assert {alert.id for alert in before}.isdisjoint(alert.id for alert in alerts[len(before) :])
    story = sorted((round(a.dec), a.record_number, a.reason) for a in alerts[len(before) :])
    assert story == [(53, 1, "new"), (53, 2, "faded"), (57, 1, "new")]


def test_gains_and_offsets_are_recovered_despite_a_bright_transient(tmp_path):
    rng = np.random.default_rng(5)
    places = zip(rng.uniform(99, 118, 300), rng.uniform(50, 60, 300), strict=True)
    steady = sum(3 / rng.uniform(0.05, 1) * beam_image(GRID, *place) for place in places)
    gain = 1 + 0.01 * rng.normal(size=(30, 1, 1)) * np.cos(
        np.linspace(0, 3, 96) + rng.random((30, 1, 1))
    )
    offset = rng.normal(0, 1, (30, 40, 1))
    flux = gain * (steady + 50 * RISE * SOURCE + quiet() - 2760) + offset
    alerts, _ = run(tmp_path, flux, weight=np.full(flux.shape, 9 * SIGMA**-2))
    early, late = (plane_of(tmp_path, day) for day in (12, 25))
    transient = (50 * (RISE[25] - RISE[12]) * SOURCE).ravel()
    error = late.flux_mjy - early.flux_mjy - transient
    assert np.std(flux[25].ravel() - flux[12].ravel() - transient) > 40 * SIGMA
    assert error.std() < 1.1 * np.sqrt(2) * SIGMA
    peak = transient.argmax()  # ten times the steady sky
    assert abs(error[peak]) < 1e-3 * transient[peak] + 4 * SIGMA
    assert np.median(late.weight) ** -0.5 == pytest.approx(SIGMA, rel=0.08)
    assert len({alert.id for alert in alerts}) == 1


def confused(seed):
    rng = np.random.default_rng(seed)
    places = zip(rng.uniform(100, 117, 400), rng.uniform(50.5, 59.5, 400), strict=True)
    return sum(10 / rng.uniform(0.02, 1) * beam_image(GRID, *place) for place in places)


def test_a_glow_on_the_background_is_not_taken_for_a_gain(tmp_path):
    glow = 30 * RISE * np.sin(np.linspace(0, np.pi, 96))
    alerts, state = run(tmp_path, quiet() + confused(3) + glow)
    error = plane_of(tmp_path, 20).flux_mjy - plane_of(tmp_path, 12).flux_mjy
    sources = confused(3).ravel()
    mistaken = (glow[20] / 2760).std()
    assert np.std((error / sources)[sources > 100]) < 0.2 * mistaken
    assert (alerts, state.candidates) == ([], ())


@pytest.mark.parametrize("brightness", [1, 0.1])
def test_a_sky_that_does_not_drift_is_recognised_even_after_the_warm_up(tmp_path, brightness):
    assert run(tmp_path, quiet(days=60) + brightness * confused(3))[1].candidates == ()


def test_fading_sources_on_an_empty_sky_do_not_take_the_gain_with_them(tmp_path):
    places = [(ra, dec) for ra in np.arange(101, 116, 1.8) for dec in np.arange(51.5, 59, 1.3)]
    fading = 0.6 * np.exp(-DAYS / 100)[:, None, None] * sum(beam_image(GRID, *p) for p in places)
    state = run(tmp_path, quiet() + fading)[1]
    assert max(abs(day.quality.gain - 1) for day in state.days) < 1e-3  # they fade by 25%


def test_sky_first_seen_after_the_warm_up_joins_the_search(tmp_path):
    wiggle = np.random.default_rng(4).normal(size=(40, 1, 3)) @ np.sin(
        np.outer([1, 2, 3], np.linspace(0, 2, 96))
    )
    source = 2 * afterglow(np.arange(40), 28, 8)[:, None, None] * beam_image(GRID, 113, 55)
    flux = (1 + 0.005 * wiggle) * (quiet(days=40) + confused(5) + source)
    weight = np.full(flux.shape, SIGMA**-2)
    weight[:14, :, 48:] = 0
    alerts, state = run(tmp_path, flux, weight=weight)
    assert [round(candidate.ra) for candidate in state.candidates] == [113]
    assert alerts[0].alert_type == "initial"


def test_a_marginal_source_is_vetoed_in_a_busy_field_but_not_among_bright_ones(tmp_path):
    faint = quiet() + 0.1 * RISE * SOURCE
    ripple = 0.035 * RISE * np.cos(np.arange(40)[:, None] + 0.9 * np.arange(96))
    ripple *= np.hypot(*np.ogrid[-20:20, -46:50]) > 4
    crowd = sum(beam_image(GRID, 108 + ra, 55 + dec) for ra in (-3, 3) for dec in (-1.2, 0, 1.2))
    for name, extra, vetoes in (("ripple", ripple, ("busy_field",)), ("crowd", RISE * crowd, ())):
        found = run(tmp_path / name, faint + extra)[1].candidates
        assert [c.vetoes for c in found if divmod(c.pixel, 96) == (20, 46)] == [vetoes]


def test_on_a_flat_sky_the_default_search_reduces_to_the_papers(tmp_path):
    flux = quiet() + 0.12 * RISE * SOURCE
    (plain,), (default,) = (
        run(tmp_path / str(p), flux, plain=p)[1].candidates for p in (True, False)
    )
    assert default.ln_lambda == pytest.approx(plain.ln_lambda, rel=0.05)
    assert abs(default.trigger_mjd - plain.trigger_mjd) < 1.5


def test_nothing_is_searched_during_the_warm_up(cli, tmp_path):
    alerts, _ = run(tmp_path, (quiet() + RISE * SOURCE)[12:19])
    assert alerts == cli("search", tmp_path, "--json", *INLINE).json == []
    assert Survey(tmp_path).status().warmup_days_left == 3
    assert len(Survey(tmp_path).light_curve(108, 55).flux_mjy) == 7


@pytest.mark.parametrize("brightness", [1, 1e3, 1e5])
def test_no_afterglow_is_too_bright_for_the_vetoes(tmp_path, brightness):
    alerts, state = run(tmp_path, quiet() + brightness * RISE * SOURCE)
    assert [(c.state, c.vetoes) for c in state.candidates] == [("active", ())]
    assert "retraction" not in {alert.alert_type for alert in alerts}


def test_spikes_are_clipped_even_in_the_warm_up(tmp_path):
    flux = quiet()
    for day, ra in ((0, 103), (5, 106), (20, 109), (29, 112)):
        flux[day] += 3 * beam_image(GRID, ra, 54)
    alerts, state = run(tmp_path, flux)
    assert alerts == []
    assert all(candidate.ln_lambda < 100 for candidate in state.candidates)


def test_a_spike_on_top_of_a_rising_source_is_clipped_too(tmp_path):
    flux = quiet() + RISE * SOURCE
    flux[19, 20, 46] += 20
    state = run(tmp_path, flux)[1]
    assert [(c.state, c.peak_flux_mjy < 1.2) for c in state.candidates] == [("active", True)]


def hot_pixel():
    image = np.zeros(GRID.shape)
    image[20, 40] = 0.5
    return RISE * image


def stripe(rows, columns):
    image = np.zeros(GRID.shape)
    image[rows, columns] = 0.1
    return RISE * image


@pytest.mark.parametrize(
    ("veto", "fault"),
    [
        ("beam_shape", hot_pixel),
        ("beam_shape", lambda: 0.3 * RISE * beam_image(GRID, 108, 55, ew=1.0, ns=0.8)),
        ("row", lambda: stripe(20, slice(30, 62)) * 3),
        ("poor_fit", lambda: RISE * SOURCE * (1 + 0.65 * (-1.0) ** DAYS)[:, None, None]),
        ("poor_fit", lambda: 0.3 * RISE * SOURCE * (1 + 2 * (-1.0) ** DAYS)[:, None, None]),
        ("flicker", lambda: 0.2 * np.sin(DAYS * 0.6)[:, None, None] * SOURCE),
    ],
)
def test_a_fault_is_vetoed_and_kept_with_its_reason(tmp_path, veto, fault):
    alerts, state = run(tmp_path, quiet() + fault())
    assert any(veto in candidate.vetoes for candidate in state.candidates)
    assert "active" not in {candidate.state for candidate in state.candidates}
    last = {alert.id: alert.alert_type for alert in alerts}
    assert set(last.values()) <= {"retraction"}


def test_a_signal_on_one_day_is_vetoed_when_spikes_are_not_clipped(tmp_path):
    flux = quiet()
    flux[20] += SOURCE
    alerts, state = run(tmp_path, flux, calibration={"spike_sigma": 1000})
    assert alerts == []
    assert ["single_day" in candidate.vetoes for candidate in state.candidates] == [True]


def test_the_alias_of_a_brighter_source_is_vetoed(tmp_path):
    el = np.arange(-6, 7) * 2 / 511
    grid = RingGrid(n_ra=64, ra_start_deg=10, ra_step_deg=0.2, el=(*(el - 0.8), *(el + 0.6)))
    south, north = 49.3207 + np.degrees(np.arcsin([-0.8, 0.6]))
    image = beam_image(grid, 12, south) + 0.3 * beam_image(grid, 12, north, ew=0.05)
    image += 0.3 * beam_image(grid, 21.6, north, ew=0.05)
    flux = quiet(grid=grid) + RISE * image
    state = run(tmp_path, flux, grid, vetoes={"disabled": ["beam_shape"]})[1]
    story = sorted((c.pixel % 64, c.dec > 0, c.vetoes) for c in state.candidates)
    assert story == [(10, False, ()), (10, True, ("alias",)), (58, True, ())]


def test_the_sun_is_masked_and_a_source_beside_its_path_is_not(tmp_path):
    from astropy.coordinates import get_sun
    from astropy.time import Time
    from astropy.utils import iers

    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        sun = get_sun(Time(lsd_mjd(3000.9 + DAYS), format="mjd"))
    grid = patch(160, 40, dec=-12, ra=300, step=360 / 1409)
    flux = quiet(grid=grid) + RISE * beam_image(grid, 305, -5)
    flux += [
        1e6 * beam_image(grid, *place, ew=1.2, ns=0.6)
        for place in zip(sun.ra.deg, sun.dec.deg, strict=True)
    ]
    alerts, state = run(tmp_path, flux, grid)
    assert {round(alert.dec) for alert in alerts} == {-5}
    assert state.days[20].quality.masked_fraction > 0.05


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda day, rng: day + rng.normal(0, 30 * SIGMA, day.shape), "noise"),
        (lambda day, rng: day * np.linspace(1, 3, 96), "gain"),
        (lambda day, rng: day * np.nan, "no data"),
    ],
)
def test_a_bad_day_is_set_aside_with_its_reason(cli, tmp_path, spoil, reason):
    flux = quiet(days=14) + 20 * np.random.default_rng(1).random(GRID.shape)
    flux[12] = spoil(flux[12], np.random.default_rng(2))
    assert run(tmp_path, flux)[0] == []
    reasons = [day["set_aside"] for day in cli("days", tmp_path, "--json").json]
    assert reason in reasons.pop(12)
    assert set(reasons) == {None}
    assert len(Survey(tmp_path).light_curve(108, 55).mjd) == 13


def test_an_operator_can_set_a_day_aside_and_take_it_back(cli, tmp_path):
    flux = quiet(days=8)
    flux[7] += SOURCE
    run(tmp_path, flux, plain=True)
    aside = cli("set-aside", tmp_path, 3007, *INLINE)
    assert aside.status == 0 and "day 3007 is set aside" in aside.err
    back = cli("set-aside", tmp_path, "2022-01-30", "--undo", *INLINE)
    assert back.status == 0 and "day 3007 is searched" in back.err
    assert cli("set-aside", tmp_path, 12, *INLINE).status == 1
    assert [a.reason for a in Survey(tmp_path).alerts()] == ["new", "data_revised", "returned"]


@pytest.fixture
def flooded(tmp_path):
    crowd = sum(beam_image(GRID, ra, dec) for ra in (102, 106, 110, 114) for dec in (52.5, 57.5))
    flux = quiet(days=16) + 0.5 * (np.arange(16) >= 14)[:, None, None] * crowd
    assert run(tmp_path / "survey", flux, alerts={"max_new_per_day": 5})[0] == []
    (tmp_path / "maps").mkdir()
    return tmp_path / "survey"


def test_a_flood_is_held_until_it_is_released(cli, flooded):
    outcome = cli("ingest", flooded, flooded.parent / "maps", *INLINE)
    assert (outcome.status, "holds 8 alerts" in outcome.err) == (1, True)
    assert cli("release", flooded, "--json", *INLINE).json == {"alerts": 8, "alerts_held": 0}
    assert cli("release", flooded, "--json", *INLINE).json["alerts"] == 0
    assert [alert.alert_type for alert in Survey(flooded).alerts()] == ["initial"] * 8
    assert cli("ingest", flooded, flooded.parent / "maps", *INLINE).status == 0


def test_a_flood_can_be_dropped_with_its_day(cli, flooded):
    assert cli("release", flooded, "--set-aside", "--json", *INLINE).json["alerts"] == 0
    status = Survey(flooded).status()
    assert (status.days_set_aside, status.alerts, status.alerts_held) == (1, 0, 0)


def test_late_and_replaced_days_are_calibrated_too(tmp_path):
    flux = quiet() + RISE * SOURCE
    flux *= 1 + 0.01 * np.random.default_rng(6).normal(size=(30, 1, 1)) * np.linspace(-1, 1, 96)
    with closing(scratch(tmp_path)) as writer:
        alerts = stream(writer, GRID, flux, order=[*range(3, 17), *range(18, 30), 17, 0])
        again = ring_day(GRID, 20, flux[20] + 1.0)
        alerts += writer.add(replace(again, source="again"), replace_day=True).alerts
    survey = Survey(tmp_path)
    assert len({alert.id for alert in alerts}) == 1
    assert [s.ln_lambda for s in survey.search()] == pytest.approx(
        [survey.candidates()[0].ln_lambda]
    )
    assert len(survey.light_curve(108, 55).mjd) == 28
