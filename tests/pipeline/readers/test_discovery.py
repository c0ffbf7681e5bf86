import logging
import os
import subprocess
import sys
from pathlib import Path

import pytest

from slowglow.pipeline.readers import discover, signature
from slowglow.schemas.inputs import InputSettings

PLAIN, INTERCYL = "ringmap_lsd_3000.h5", "ringmap_intercyl_lsd_3000.h5"


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    return [folder / name for name in names]


def test_a_folder_gives_its_maps_and_one_line_on_the_rest(tmp_path, caplog):
    maps = touch(tmp_path, f"rev_07/3000/{PLAIN}", "a.FITS", "b.fits.gz", "c.zarr.zip", "odd.h5")
    touch(tmp_path, "d.zarr/map/0.0", "survey/ledger.sqlite", "survey/cube.zarr/zarr.json")
    touch(tmp_path, "README", "truth.json", "._a.FITS", "e.h5.part", "f.tmp.h5", ".partial/g.h5")
    for product in ("ringmap_chisq", "ringmap_intercyl_hpf", "ringmap_var", "sstream", "novel"):
        touch(tmp_path, f"rev_07/3000/{product}_lsd_3000.h5")
    (tmp_path / "rev_07" / "loop").symlink_to(tmp_path)
    with caplog.at_level(logging.INFO, "slowglow"):
        found = discover([tmp_path, tmp_path / "rev_07", maps[1]], InputSettings())
    assert (found.maps, found.refused) == (sorted([*maps, tmp_path / "d.zarr"]), [])
    (line,) = caplog.messages
    for count in ("5 CHIME products", "4 hidden or temporary", "1 survey", "2 without"):
        assert count in line


def test_a_named_path_is_taken_or_refused_but_never_passed_over(tmp_path):
    taken = touch(tmp_path, ".hidden.h5", "notes.txt")
    refused = [*touch(tmp_path, "ringmap_chisq_lsd_3000.h5"), tmp_path / "nowhere", tmp_path / "s"]
    touch(tmp_path, "s/ledger.sqlite")
    found = discover(taken + refused, InputSettings())
    assert found.maps == taken
    assert [str(error).split(": ")[0] for error in found.refused] == list(map(str, refused))


def test_a_survey_takes_one_product(tmp_path, caplog):
    plain, intercyl, unnamed = touch(tmp_path, PLAIN, INTERCYL, "sky.h5")
    assert discover([tmp_path], InputSettings()).maps == [plain, unnamed]
    assert "taking ringmap; --product" in caplog.text
    assert discover([tmp_path, intercyl], InputSettings()).maps == [intercyl, unnamed]
    chosen = InputSettings(product="ringmap_intercyl")
    found = discover([tmp_path], chosen)
    assert (found.maps, found.refused) == ([intercyl, unnamed], [])
    (error,) = discover([plain], chosen).refused
    assert "--product ringmap" in str(error)


def test_a_misspelt_product_is_not_a_quiet_day(tmp_path):
    touch(tmp_path, INTERCYL)
    assert discover([tmp_path], InputSettings(product="intercyl")).refused


@pytest.mark.parametrize("name", ["day.h5", "day.zarr/map/0/1"])
def test_the_signature_follows_size_time_and_new_chunks(tmp_path, name):
    (file,) = touch(tmp_path, name)
    path = tmp_path / name.split("/")[0]
    seen = []
    for content, time_ns in ((b"a", 1), (b"b", 2), (b"bb", 2)):
        file.write_bytes(content)
        os.utime(file, ns=(time_ns, time_ns))
        seen.append(signature(path))
    assert len(set(seen)) == 3 and signature(path) == seen[-1]
    touch(file.parent, "2")
    assert (signature(path) != seen[-1]) == path.is_dir()


def test_finding_maps_imports_no_heavy_library(tmp_path):
    touch(tmp_path, PLAIN, "a.fits", "b.zarr/.zgroup")
    script = """
import pathlib, sys
from slowglow.pipeline.readers import discover, signature
from slowglow.schemas.inputs import InputSettings
maps = discover([pathlib.Path()], InputSettings(unit="K")).maps
print(len(list(map(signature, maps))), *{"dask", "h5py", "zarr", "astropy"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path).split() == [b"3"]


def day_of(revision, day, folder=""):
    return f"daily/{revision}/{folder}{day}/ringmap_lsd_{day}.h5"


@pytest.mark.parametrize("start", ["", "daily", "daily/rev_07", "daily/rev_07/*"])
def test_chimes_tree_gives_finished_maps_alone(tmp_path, monkeypatch, caplog, start):
    maps = touch(tmp_path, day_of("rev_07", 3000), day_of("rev_07", 3001).replace("h5", "zarr.zip"))
    touch(tmp_path, day_of("rev_07", 3003, "working/"), day_of("rev_07", 3004, "crashed/"))
    touch(tmp_path / "daily/rev_07", "venv/lib/a.h5", "config/b.fits", "3000/job/c.h5")
    for name in ("novel_3002.h5", "chisq_lsd_3002.h5", "ringmap_novel_lsd_3002.h5"):
        touch(tmp_path / "daily/rev_07/3002", name)
    monkeypatch.chdir(tmp_path / start.removesuffix("*"))
    found = discover(list(Path().glob("*")) if "*" in start else [Path()], InputSettings())
    assert ([path.absolute() for path in found.maps], found.refused) == (maps, [])
    assert not caplog.messages


def test_unfinished_days_are_known_under_any_name_of_the_revision(tmp_path):
    maps = touch(tmp_path, f"3000/{PLAIN}", f"working/{PLAIN}", "working/2022/sky.fits")
    (unfinished,) = touch(tmp_path, "working/3001/ringmap_lsd_3001.h5")
    assert discover([tmp_path], InputSettings()).maps == sorted(maps)
    assert "not finished" in str(discover([unfinished], InputSettings()).refused[0])


def test_a_survey_takes_one_revision(tmp_path, caplog):
    old, new = touch(tmp_path, day_of("rev_99", 3000), day_of("rev_100", 3000))
    assert discover([tmp_path], InputSettings()).maps == [new]
    assert "rev_99 is another revision than the survey's, rev_100" in caplog.text
    found = discover([tmp_path], InputSettings(), "rev_99")
    assert (found.maps, found.refused) == ([old], [])
    (link := tmp_path / "tonight.h5").symlink_to(new)
    for path in (new, new.parent, link):
        found = discover([path], InputSettings(), "rev_99")
        assert not found.maps and "rev_100 is another revision" in str(found.refused[0])
