"""Nothing is lost or counted twice, whatever stops a writer."""

import itertools
import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from functools import partial

import pytest
import xarray
from crashes import (
    FLUX,
    GRID,
    contents,
    deliver,
    deliver_sub_bands,
    disturb,
    drop_sub_bands,
    feed_so_far,
    fill_disk,
    ingest_images,
    kill,
    migrate,
    released_survey,
    reprocess,
    search_again,
    start_child,
    wait,
    write_images,
)
from fits_images import write
from skies import ring_day

from slowglow import Survey
from slowglow.pipeline.store import files
from slowglow.pipeline.store.ledger import Ledger
from slowglow.pipeline.store.store import Store


def disturbed(step, fault, work):
    disturb(step, fault)
    work()


def survives_a_fault_at_each_write(start, work, fault=kill):
    """What an undisturbed run leaves, and how many writes there were."""
    work(calm := shutil.copytree(start, start.with_name("calm")))
    expected = contents(calm)
    for step in itertools.count():
        folder = shutil.copytree(start, start.with_name(str(step)))
        status = wait(start_child(partial(disturbed, step, fault, partial(work, folder))))
        assert status in (0, -signal.SIGKILL if fault is kill else 1)
        published = feed_so_far(folder)
        work(folder)
        assert contents(folder) == expected, step
        assert feed_so_far(folder).startswith(published)
        if status == 0 and (fault is kill or step > 15):  # some failed writes do no harm
            return expected, step


@pytest.mark.parametrize(
    ("plain", "ready", "days", "replace", "fault"),
    [
        pytest.param(True, 0, 1, False, kill, id="creation"),
        pytest.param(False, 3, 4, False, kill, id="end of warm-up"),
        pytest.param(False, 5, 6, False, kill, id="normal day"),
        pytest.param(True, 6, 6, True, kill, id="replacement"),
        pytest.param(True, 5, 6, False, fill_disk, id="full disk"),
    ],
)
def test_a_rerun_after_a_fault_at_each_write_equals_a_calm_run(
    tmp_path, plain, ready, days, replace, fault
):
    (start := tmp_path / "start").mkdir()
    deliver(start, plain, range(ready), replace=False)
    work = partial(deliver, plain=plain, days=range(min(ready, days - 1), days), replace=replace)
    expected, steps = survives_a_fault_at_each_write(start, work, fault)
    assert (bool(expected[3]) or days < 5, steps > 15) == (True, True)


@pytest.mark.parametrize(
    ("plain", "replace"),
    [
        pytest.param(True, False, id="co-added"),
        pytest.param(True, True, id="made again"),
        pytest.param(False, False, id="calibrated"),
    ],
)
def test_a_day_of_several_images_survives_a_kill_at_each_write(tmp_path, plain, replace):
    paths = write_images(tmp_path / "images")
    ingest_images(paths[:6] if replace else paths[:5], start := tmp_path / "start", plain)
    write(paths[5], seed=9, mjd=60028.4, peak_mjy=30)
    work = partial(ingest_images, [tmp_path / "images"], plain=plain, replace=replace)
    (_, days, found, alerts), steps = survives_a_fault_at_each_write(start, work)
    assert (len(days[-1].exposures), bool(found), steps > 10) == (3, True, True)
    assert bool(alerts) == plain  # a calibrated survey waits for a second visit


def test_a_killed_migration_leaves_a_survey_that_opens(tmp_path):
    start = released_survey("ring-calibrated", tmp_path)
    assert survives_a_fault_at_each_write(start, migrate)[1] >= 3
    assert [Survey(tmp_path / n).status().format_version for n in (start, "calm")] == [1, 3]


def test_a_killed_upgrade_of_the_calibration_is_done_by_the_next_run(tmp_path):
    start = released_survey("healpix-calibrated", tmp_path)
    (_, days, _, _), steps = survives_a_fault_at_each_write(start, search_again)
    assert [(day.solution, bool(day.plane)) for day in days] == [(None, True)] * 12
    assert steps > 12


def test_a_killed_drop_of_sub_bands_is_completed_by_the_next(tmp_path):
    deliver_sub_bands(start := tmp_path / "start", range(4), plain=True)
    assert survives_a_fault_at_each_write(start, drop_sub_bands)[1] > 6
    assert [day.sub_bands_dropped for day in Survey(tmp_path / "calm").days()] == [1, 0, 0, 0]


def test_reprocessing_that_is_killed_around_its_commit_repeats_no_alert(tmp_path):
    deliver(start := tmp_path / "start", True, range(5), replace=False)
    calm = shutil.copytree(start, tmp_path / "calm")
    reprocess(calm)
    for moment in ("commit", "publish", "sweep"):
        folder = shutil.copytree(start, tmp_path / moment)
        assert wait(start_child(partial(killed_in, moment, folder))) == -signal.SIGKILL
        reprocess(folder)
        assert contents(folder) == contents(calm) != contents(start)


def killed_in(moment, folder):
    """On reaching a method of the store: ``commit`` is before the transaction, the others after."""
    method = getattr(Store, moment)

    def fatal(store, *arguments):
        return (
            kill()
            if moment == "commit" or not store.state.config.plain
            else method(store, *arguments)
        )

    setattr(Store, moment, fatal)
    reprocess(folder)


@pytest.mark.parametrize("limit", [1000, 3000, 20_000])
def test_writes_that_the_system_cuts_short_are_recovered(tmp_path, limit):
    def cramped():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
        deliver(tmp_path / "survey", True)

    deliver(tmp_path / "calm", True)
    deliver(tmp_path / "survey", True, range(3), replace=False)
    assert wait(start_child(cramped)) == 1
    assert Survey(tmp_path / "survey").status().days == 3
    deliver(tmp_path / "survey", True)
    assert contents(tmp_path / "survey") == contents(tmp_path / "calm")


def test_a_days_files_reach_the_disk_before_the_ledger_commits_it(tmp_path, monkeypatch):
    deliver(tmp_path, False, range(5), replace=False)
    before, flushed, at_commit = set(tmp_path.rglob("*")), set(), []
    fsync, commit = os.fsync, Ledger.commit
    monkeypatch.setattr(files.os, "fsync", lambda fd: (flushed.add(os.fstat(fd).st_ino), fsync(fd)))
    monkeypatch.setattr(
        Ledger, "commit", lambda *a, **k: (at_commit.append(set(flushed)), commit(*a, **k))
    )
    deliver(tmp_path, False, [5], replace=False)
    new = [path for path in set(tmp_path.rglob("*")) - before if "cache" not in path.parts]
    assert len(new) >= 3
    assert {p.stat().st_ino for path in new for p in (path, path.parent)} <= at_commit[0]


def test_a_second_writer_exits_75_and_a_dead_one_leaves_no_lock(cli, tmp_path):
    def hold():
        survey = Survey(tmp_path / "survey")
        survey.add(ring_day(GRID, 0, FLUX[0]))
        (tmp_path / "held").touch()
        time.sleep(60)

    (tmp_path / "maps").mkdir()
    child = start_child(hold)
    try:
        for _ in range(600):
            if (tmp_path / "held").exists():
                break
            time.sleep(0.05)
        assert cli("ingest", tmp_path / "survey", tmp_path / "maps").status == 75
        assert cli("status", tmp_path / "survey", "--json").json["days"] == 1
    finally:
        os.kill(child, signal.SIGKILL)
        wait(child)
    assert cli("ingest", tmp_path / "survey", tmp_path / "maps").status == 0


def test_readers_during_an_ingest_see_only_whole_days(tmp_path):
    def ingest():
        with Survey(tmp_path) as survey:
            for day in range(6, 36):
                survey.add(ring_day(GRID, day, FLUX[day % 7]))

    deliver(tmp_path, False, replace=False)
    child, seen = start_child(ingest), set()
    while not (ended := os.waitpid(child, os.WNOHANG))[0]:
        flux = xarray.open_zarr(tmp_path / "cube.zarr", chunks=None).flux.values
        assert all((image == FLUX[day % 7]).all() for day, image in enumerate(flux))
        assert len(Survey(tmp_path).light_curve(101, 44.5).mjd) >= 6
        Survey(tmp_path).search()
        feed_so_far(tmp_path)
        seen.add(len(flux))
    assert (ended[1], len(seen) > 1) == (0, True)


def test_known_files_are_skipped_unread_and_max_age_notices_that_maps_have_stopped(cli, tmp_path):
    maps, survey = tmp_path / "maps", tmp_path / "survey"
    cli("simulate", maps, "--days", 3, "--grid", "ring:32x16", "--afterglows", 0)
    assert cli("ingest", survey, maps, "--workers", 0).status == 0
    code = (
        "import sys; from slowglow import Survey\n"
        f"print(Survey({str(survey)!r}).ingest({str(maps)!r}).unchanged, 'h5py' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "3 False\n"
    stale = cli("status", survey, "--max-age", "36h")
    assert (stale.status, "days old" in stale.err) == (1, True)
    assert cli("status", survey, "--max-age", 1e5).status == 0
    assert cli("status", survey, "--max-age", "soon").status == 2
