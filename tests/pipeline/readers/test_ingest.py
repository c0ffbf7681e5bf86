import os
from datetime import datetime, timedelta

import pytest
from astropy.time import Time

from slowglow import Survey, load_config
from slowglow.pipeline.readers import draco, remembered


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Ingests into one survey, and gives the report and the names of the files that it opened."""
    opened, real = set(), draco.open_draco
    monkeypatch.setattr(draco, "open_draco", lambda p, gaps: opened.add(p.name) or real(p, gaps))

    def ingest(path=tmp_path, input=None, **flags):
        opened.clear()
        with Survey(
            tmp_path / "survey", load_config(plain=True, response="gaussian", input=input)
        ) as survey:
            return survey.ingest(path, **flags), set(opened)

    return ingest


def save(ring, name, lsd):
    ring.attrs["lsd"] = lsd
    ring["map"][:] += 1e-3
    (ring.folder / name).parent.mkdir(parents=True, exist_ok=True)
    return ring.save(name)


def test_a_refusal_is_repeated_unread_until_the_flags_change(ring, run):
    save(ring, "a.h5", 3000), save(ring, "b.h5", 3000)
    first, _ = run()
    again, opened = run()
    assert "--replace" in first.refused[0] and (again.refused, opened) == (first.refused, set())
    assert run(input={"jy_per_kelvin": 1})[1] == {"b.h5"}
    assert run(replace=True)[0].replaced == 1
    assert run()[0].refused == []


def test_a_good_copy_is_read_though_it_keeps_the_size_and_time(ring, run):
    save(ring, "a.h5", 3000)
    path = save(ring, "b.h5", 3001)
    content = path.read_bytes()
    for version in (content[:100].ljust(len(content)), content):
        path.write_bytes(version)
        os.utime(path, ns=(1, 1))
        assert run()[0].added == 1


def test_a_refusal_that_is_no_fault_of_the_file_is_not_kept(ring, run, monkeypatch):
    run(save(ring, "a.h5", 3000))
    save(ring, "b.h5", 3001)
    with monkeypatch.context() as patch:
        patch.setattr(draco, "open_container", lambda path: os.read(-1, 1))
        assert "the system cannot read it" in run()[0].refused[0]
    assert run()[0].added == 1


def test_a_map_from_the_future_is_tried_once_a_day(ring, run, monkeypatch):
    class Tomorrow(datetime):
        @classmethod
        def now(cls, zone):
            return datetime.now(zone) + timedelta(days=1)

    save(ring, "a.h5", 3000), save(ring, "b.h5", 50000)
    assert "future" in run()[0].refused[0] and not run()[1]
    monkeypatch.setattr(remembered, "datetime", Tomorrow)
    assert run()[1] == {"b.h5"}


@pytest.mark.parametrize("noted", [True, False])
def test_a_survey_keeps_to_its_revision(ring, run, monkeypatch, noted):
    save(ring, "daily/rev_07/3000/ringmap_lsd_3000.h5", 3000)
    with monkeypatch.context() as patch:
        if not noted:  # as in format 1
            patch.setattr("slowglow.pipeline.readers.maps.revision_of", lambda path: None)
        run()
    save(ring, "daily/rev_07/3001/ringmap_lsd_3001.h5", 3001)
    later = save(ring, "daily/rev_08/3002/ringmap_lsd_3002.h5", 3002)
    assert "rev_08 is another revision" in run(later.parent)[0].refused[0]
    report, opened = run()
    assert (report.added, report.refused, opened) == (1, [], {"ringmap_lsd_3001.h5"})


def test_an_early_stray_band_does_not_decide_a_new_survey(ring, run):
    save(ring, "b.h5", 3001), save(ring, "c.h5", 3002)
    ring.index["freq"] += 800
    save(ring, "a.h5", 3000)
    report, _ = run()
    assert report.added == 2 and "a.h5: its band is 1200" in report.refused[0]


def test_an_astropy_time_dates_a_map(healpix_fits, run, tmp_path):
    run(healpix_fits(**{"MJD-OBS": None}), date=Time("2022-01-01"))
    assert Survey(tmp_path / "survey").days()[0].mjd == 59580
