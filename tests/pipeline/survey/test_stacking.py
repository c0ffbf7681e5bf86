"""Images in a survey: which belong, and how those of one date become one day."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from fits_images import BEAM, SOURCE, image_day, write

from slowglow import Beam, Cluster, DayMap, HealpixGrid, Survey, load_config
from slowglow.pipeline.store import cube
from slowglow.pipeline.store.ledger import Ledger
from slowglow.pipeline.survey import revise, verify
from slowglow.schemas.errors import MapError

SETTINGS = {"plain": True, "search": {"window_days": 30}}


def survey_in(folder, **settings):
    return Survey(folder, load_config(**SETTINGS | settings))


def ingest(folder, *paths, replace=False, **settings):
    """The counts of added, replaced and unchanged files, and the refusals."""
    with survey_in(folder, **settings) as survey:
        report = survey.ingest(paths, replace=replace)
    return report.added, report.replaced, report.unchanged, *report.refused


def stored(folder):
    """The flux and weight of the first day."""
    return np.array(cube.read_day(Ledger(folder).load()[0], Survey(folder).days()[0].slot))


@pytest.fixture
def night(tmp_path):
    """Three images that span a whole date, the last with other pixels."""
    return [
        write(tmp_path / "in" / f"{n}.fits", seed=n, mjd=60000.001 + 0.499 * n, CRPIX1=pixel)
        for n, pixel in enumerate((25, 25, 27.5))
    ]


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "survey"


def test_a_day_is_the_weighted_mean_of_its_images(folder):
    wide = Beam(ew_deg=6e-3, ns_deg=8e-3, max_ns_deg=8e-3, angle_deg=30)
    a, b = image_day(60000.1, 1), image_day(60000.6, 2, sigma_mjy=2.0, beam=wide)
    b.flux_mjy[0, 0], kept = np.nan, a.flux_mjy.copy()
    with survey_in(folder) as survey:
        outcomes = [survey.add(day).outcome for day in (a, b, a, replace(b, source="copy"))]
        (day,) = survey.days()
    assert outcomes == ["added", "added", "unchanged", "unchanged"] and (a.flux_mjy == kept).all()
    flux, weight = stored(folder)
    np.testing.assert_allclose(flux[1:], (0.8 * a.flux_mjy + 0.2 * b.flux_mjy).ravel()[1:])
    assert (flux[0], weight[0], weight[1]) == (a.flux_mjy[0, 0], 1, 1.25)
    assert day.mjd == pytest.approx(60000.2, abs=1e-4)
    moments = (day.beam.ns_deg, day.beam.angle_deg)
    assert moments == pytest.approx((4e-3 * np.sqrt(1.6), 30), rel=1e-3)
    assert [one.source for one in day.exposures] == ["image 1", "image 2"]


def test_how_files_are_grouped_into_runs_does_not_matter(tmp_path, folder, night):
    assert ingest(folder, tmp_path / "in") == (3, 0, 0)
    assert len(Ledger(folder).load()[1].days) == 1
    for index in (0, 2, 1):
        assert ingest(tmp_path / "singly", night[index]) == (1, 0, 0)
    np.testing.assert_allclose(stored(tmp_path / "singly"), stored(folder), atol=1e-12)
    assert Survey(tmp_path / "singly").days()[0].mjd == pytest.approx(Survey(folder).days()[0].mjd)
    shutil.copy(night[1], tmp_path / "in" / "copy.fits")
    assert ingest(tmp_path / "singly", tmp_path / "in") == (0, 0, 4)
    curve = Survey(folder).light_curve(SOURCE.ra, SOURCE.dec)
    assert curve.raw_flux_mjy == pytest.approx([stored(folder)[0].max()])


def test_other_data_need_replace_which_makes_the_day_again(tmp_path, folder, night):
    ingest(folder, *night)
    write(night[0], seed=7, mjd=60000.1)
    again = write(tmp_path / "in" / "reimaged.fits", seed=8, mjd=60000.5)
    *counts, first, second = ingest(folder, tmp_path / "in")
    assert counts == [0, 0, 2] and "this file" in first and "time and pointing" in second
    assert ingest(folder, tmp_path / "in", replace=True) == (0, 2, 2)
    assert ingest(folder, tmp_path / "in", replace=True) == (0, 0, 4)
    ingest(tmp_path / "fresh", night[0], again, night[2])
    np.testing.assert_allclose(stored(folder), stored(tmp_path / "fresh"), atol=1e-12)


def test_a_noise_map_that_comes_later_is_taken_by_replace(tmp_path, folder, night):
    ingest(folder, *night[:2])
    write(tmp_path / "in" / "0_rms.fits", np.full((48, 48), 1e-4))
    assert ingest(folder, *night[:2], replace=True) == (0, 1, 1)
    assert stored(folder)[1].min() > 100


def test_a_day_is_made_again_with_the_flags_that_each_file_was_read_with(tmp_path, folder, night):
    bare = write(tmp_path / "bare.fits", seed=5, DATE_OBS=None, BUNIT=None)
    with survey_in(folder, input={"unit": "Jy"}) as survey:
        assert survey.ingest([bare, night[0]], date="2023-02-25T03:00").added == 2
    write(night[0], seed=6, mjd=60000.001)
    assert ingest(folder, night[0], replace=True, input={"unit": "mJy"}) == (0, 1, 0)


def test_a_day_cannot_be_made_again_without_one_of_its_files(tmp_path, folder, night):
    ingest(folder, *night[:2])
    moved = night[1].rename(tmp_path / "moved.fits")
    write(night[0], seed=7, mjd=60000.001)
    *counts, refusal = ingest(folder, night[0], night[2], replace=True)
    assert counts == [1, 0, 0] and f"{night[1]} is gone" in refusal
    assert ingest(folder, night[0], moved, replace=True) == (0, 1, 1)

    moved.unlink()
    write(night[0], seed=8, mjd=60000.001)
    with survey_in(folder) as survey:
        revise.set_aside(survey._writing(), [survey.days()[0].slot], "bad")
        assert survey.add(image_day(60000.7)).day.set_aside == "bad"
    assert ingest(folder, night[0], replace=True) == (0, 1, 0)
    (day,) = Survey(folder).days()
    assert (len(day.exposures), day.set_aside) == (2, None)


def test_a_damaged_day_is_restored_from_its_files(tmp_path, folder, night):
    for path in night:
        ingest(folder, path)
    before = stored(folder)
    next((folder / "cube.zarr" / "flux").glob("c.2.*")).write_bytes(b"lost")
    assert verify.repair(folder, Cluster(workers=0))[1] and Survey(folder).days()[0].set_aside
    assert ingest(folder, tmp_path / "in") == (0, 3, 0)
    assert (stored(folder) == before).all() and not Survey(folder).days()[0].set_aside
    assert not verify.verify(folder, Cluster(workers=0))


def test_strays_are_refused_by_name_and_decide_nothing(tmp_path, folder, night):
    strays = {
        "does not overlap": {"CRVAL1": 330.0, "CRVAL2": 30.0, "mjd": 59990.5},
        "band is 1400 MHz": {"CRVAL3": 1.4e9, "CRPIX1": 3, "mjd": 60000.0},
        "pixels wide": {"CDELT1": -3e-4, "CDELT2": 3e-4, "BMIN": 1e-3, "mjd": 60000.3},
        "Stokes V": {"CRVAL4": 4},
    }
    for n, cards in enumerate(strays.values()):
        write(tmp_path / "in" / f"stray{n}.fits", seed=n + 10, peak_mjy=0, **cards)
    write(tmp_path / "in" / "a.fits", seed=20, mjd=60001.5, CRVAL3=7e8, CRPIX2=20)
    write(tmp_path / "in" / "b.fits", seed=21, mjd=60002.5, CTYPE3=None)
    added, _, _, *refused = ingest(folder, tmp_path / "in")
    assert added == 5
    for cause, line in zip(strays, sorted(refused), strict=True):
        assert cause in line
    assert Ledger(folder).load()[0].grid == image_day(0).grid


def test_a_given_beam_fills_in_is_remembered_and_never_conflicts(tmp_path, folder, cli):
    with survey_in(folder) as survey, pytest.raises(MapError, match="no beam"):
        survey.add(replace(image_day(60000.5), beam=None))
    assert not (folder / "ledger.sqlite").exists()
    ingest(folder, write(tmp_path / "0.fits"), beam={"ew_deg": 9e-3, "ns_deg": 9e-3})
    for n, flags in enumerate(((), ("--beam-deg", 4e-3, 5e-3), ()), 1):
        bare = write(tmp_path / f"{n}.fits", seed=n, mjd=60000.5 + n, BMAJ=None)
        assert cli("ingest", folder, bare, "--workers", 0, *flags).status == 0
    beams = [day.beam for day in Survey(folder).days()]
    assert beams[0] == BEAM and [beam.ns_deg for beam in beams[1:]] == [9e-3, 5e-3, 5e-3]


def test_an_image_that_is_dated_anew_draws_a_warning(tmp_path, folder, caplog):
    for mjd in (60000.5, 60003.5):
        assert ingest(folder, write(tmp_path / "a.fits", mjd=mjd)) == (1, 0, 0)
    assert "also part of day 60000" in caplog.text


def test_a_later_healpix_map_with_another_beam_draws_a_warning(folder, caplog):
    rng = np.random.default_rng(0)
    with survey_in(folder) as survey:
        for n, width in enumerate((20, 20, 30)):
            beam, flux = Beam(ew_deg=width, ns_deg=width), rng.normal(size=48)
            survey.add(DayMap(HealpixGrid(2), 60000 + n, flux, np.ones(48), beam=beam))
            assert ("its beam is 30°" in caplog.text) == (n == 2)
        with pytest.raises(MapError, match="FITS image"):
            survey.add(image_day(60005))
