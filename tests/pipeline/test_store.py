"""The ledger's stored forms and migration, the catalogue's file, and the lock."""

import errno
import fcntl
import json
import os
import shutil
import signal
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from crashes import BAND, FLUX, GRID, banded, deliver, released_survey, start_child, wait
from skies import ring_day, scratch

from slowglow import DamageError, SlowglowError, Source, Survey, SurveyBusyError
from slowglow.pipeline.store.catalog import load_catalog
from slowglow.pipeline.store.folder import PLANES, PRODUCTS
from slowglow.pipeline.store.ledger import FORMAT_VERSION, KnownFile, Ledger, RefusedFile
from slowglow.pipeline.store.lock import locked
from slowglow.schemas.catalog import Catalog

INLINE = ("--workers", "0")


@pytest.fixture(scope="module")
def pristine(tmp_path_factory):
    deliver(folder := tmp_path_factory.mktemp("store"), plain=True, replace=False)
    return folder


@pytest.fixture
def survey(pristine, tmp_path):
    return shutil.copytree(pristine, tmp_path / "survey")


def rewrite(folder, table, change):
    with closing(sqlite3.connect(folder / "ledger.sqlite")) as ledger, ledger:
        for row, text in ledger.execute(f"SELECT rowid, document FROM {table}").fetchall():
            change(document := json.loads(text))
            query = f"UPDATE {table} SET document = ? WHERE rowid = ?"
            ledger.execute(query, [json.dumps(document), row])


def test_every_field_of_a_state_comes_back_and_only_named_files_stay(survey):
    with closing(scratch(survey)) as writer:
        folder, old = writer.folder, writer.state
        kept, plane, spare = (
            folder.keep(kind, {"a": np.arange(n)})
            for n, kind in enumerate((PRODUCTS, PLANES, PLANES), start=1)
        )
        judged = old.candidates[0].model_copy(update={"verdict": "unsure", "spectral_index": -0.7})
        new = old.with_days([old.days[2].model_copy(update={"plane": plane})])
        new = replace(new, band=BAND, revision="rev_07", products={"filter": kept})
        writer.commit(new := replace(new, candidates=(judged,)))
    assert Ledger(survey).load() == (replace(folder, durable=True), new)
    assert folder.load(PRODUCTS, kept)["a"].tolist() == [0]
    assert os.listdir(survey / PLANES) == [plane] != [spare]  # noqa: PTH208


def test_a_key_that_no_model_has_is_passed_over_and_a_lost_one_is_damage(survey):
    before = Ledger(survey).load()
    rewrite(survey, "settings", lambda config: config["calibration"].update(retired=1))
    rewrite(survey, "candidates", lambda candidate: candidate.update(retired=1))
    assert Ledger(survey).load() == before
    rewrite(survey, "days", lambda day: day.pop("current"))
    with pytest.raises(DamageError, match=r"ledger\.sqlite: a stored DayRecord has no current"):
        Ledger(survey).load()


def test_a_format_1_survey_is_migrated_by_its_first_change_and_has_one_sub_band(tmp_path):
    folder = released_survey("ring-plain", tmp_path)
    ledger, last = Ledger(folder), Survey(folder).days()[-1]
    assert (ledger.load()[1].config.response, ledger.refused_files()) == ("gaussian", {})
    with closing(scratch(folder)) as writer:
        assert Survey(folder).status().format_version == 1
        grid, flux = writer.folder.grid, np.random.default_rng(0).normal(2760, 0.02, (16, 48))
        day = ring_day(grid, last.day + 1 - 3000, flux)
        day = replace(banded(day), simulated=True, telescope="chime")
        assert [writer.add(day).outcome for _ in range(2)] == ["added", "unchanged"]
    stored, state = ledger.load()
    assert (state.format_version, state.config.response) == (FORMAT_VERSION, "gaussian")
    assert (stored.n_sub_bands, state.band.n_sub_bands) == (1, 1)
    assert not list(folder.glob("cube.zarr/sub_*"))


def test_a_refusal_is_remembered_until_its_file_is_ingested(survey):
    refusals = {name: RefusedFile(name, "size", "{}", "no good") for name in (b"\xff", b"b")}
    with closing(scratch(survey)) as writer:
        writer.ledger.note_refused(list(refusals.values()))
        assert writer.ledger.refused_files() == refusals
        writer.add(ring_day(GRID, 6, FLUX[6]), file=KnownFile(b"b", "larger", "{}", -1))
    assert list(Ledger(survey).refused_files()) == [b"\xff"]


def stored_catalog(folder):
    stored, state = Ledger(folder).load()
    return load_catalog(stored, state.catalog)


def test_a_catalogue_is_stored_once_in_order_of_declination(survey):
    sources = [Source("α", 1, 50, 3.5), Source("b", 2, -10), Source("the third", 3, 20, 0)]
    with closing(scratch(survey)) as writer:
        writer.set_catalog(sources)
        before = writer.state
        writer.set_catalog(sources[::-1])
        assert writer.state is before
        assert list(stored_catalog(survey)) == [sources[1], sources[2], sources[0]]
        writer.set_catalog(replace(Catalog.of(sources), freq_mhz=1400.0))
        assert stored_catalog(survey).freq_mhz == 1400
        writer.set_catalog([])
        assert len(stored_catalog(survey)) == 0


def test_a_format_1_catalogue_is_read_from_its_ledger(tmp_path):
    catalog = stored_catalog(released_survey("ring-plain", tmp_path))
    assert {source.name for source in catalog} == {"Known é", "Far"}
    assert Source("Far", 1, 2) in catalog
    assert catalog.dec[0] < catalog.dec[1]


def test_a_lost_catalogue_is_named_and_read_again_after_a_repair(cli, survey, tmp_path):
    (known := tmp_path / "known.csv").write_text("name,ra,dec\nA,10,20\n")
    (maps := tmp_path / "maps").mkdir()
    assert cli("ingest", survey, maps, "--catalog", known, *INLINE).status == 0
    (path,) = (survey / "catalog").iterdir()
    path.unlink()
    assert f"{path}: missing" in cli("verify", survey, *INLINE).out
    assert cli("verify", survey, "--repair", *INLINE).status == 0
    assert cli("ingest", survey, maps, *INLINE).status == 0
    assert path.exists()


def without(monkeypatch, code, *calls):
    """As on a file system that lacks these kinds of lock."""

    def unsupported(*arguments):
        raise OSError(code, os.strerror(code))

    for call in calls:
        monkeypatch.setattr(fcntl, call, unsupported)


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_flock_the_lock_still_excludes_and_dies_with_its_holder(
    cli, survey, monkeypatch, code
):
    def hold():
        with locked(survey / ".lock"):
            os.kill(os.getpid(), signal.SIGSTOP)

    without(monkeypatch, code, "flock")
    child = start_child(hold)
    try:
        assert os.WIFSTOPPED(os.waitpid(child, os.WUNTRACED)[1])
        outcome = cli("drop-sub-bands", survey)
        assert (outcome.status, "another process" in outcome.err) == (75, True)
    finally:
        os.kill(child, signal.SIGKILL)
        wait(child)
    with closing(scratch(survey)), pytest.raises(SurveyBusyError):
        scratch(survey)
    assert cli("drop-sub-bands", survey).status == 0


def test_a_file_system_with_no_locks_is_named(survey, monkeypatch):
    without(monkeypatch, errno.ENOSYS, "flock", "lockf")
    with pytest.raises(SlowglowError, match="survey: its file system supports neither") as caught:
        scratch(survey)
    assert caught.type is not SurveyBusyError
