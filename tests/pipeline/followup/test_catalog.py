import subprocess
import sys

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table

from slowglow import SlowglowError
from slowglow.pipeline.followup.catalog import read_sources

TRUTH = SkyCoord(["05:34:31.94 +22:00:52.2", "12:29:06.70 -00:30:08.6"], unit="hour,deg")
VIZIER = """\
#
#   VizieR Astronomical Server
#RESOURCE=yCat_8065
#Column\tNVSS\t(a14)\tSource name\t[ucd=meta.id;meta.main]
#Column\tRAJ2000\t(A11)\tRight Ascension J2000\t[ucd=pos.eq.ra;meta.main]

recno|NVSS|RAJ2000|DEJ2000|e_RAJ2000|S1.4
 ||"h:m:s"|"d:m:s"|s|mJy
--------|--------------|-----------|-----------|-----|--------
       1|A             |05 34 31.94|+22 00 52.2| 0.03|  1200.5
       2|B             |12 29 06.70|-00 30 08.6|     |     3.1

"""
SPELLINGS = {
    **{f"VizieR {mark!r}": VIZIER.replace("|", mark) for mark in "|\t;,"},
    "degrees": "Source Name,RA (deg),Dec (deg)\nA,83.63308,22.0145\nB,187.27792,-0.50239",
    "decimal commas": "id;R.A.;Decl.\nA;83,63308;22,0145\nB;187,27792;-0,50239",
    "hours": "name,ra_hours,dec\nA,5.575539,22.0145\nB,12.485194,-0.50239",
    "radians": "name,ra [rad],dec [rad]\nA,1.459673,0.384226\nB,3.268616,-0.008768",
    "letters": "name,ra,dec\nA,05h34m31.94s,22d00m52.2s\nB,187°16′40.5″,−00°30′08.6″",
    "both ways": "name,RA_hms,Dec_dms,ra,dec\nA,05:34:31.94,22:00:52.2,83.63308,22.0145\n"
    "B,12:29:06.70,-00:30:08.6,187.27792,-0.50239",
    "in parts": "Name RAh RAm RAs DE- DEd DEm DEs\nA 05 34 31.94 + 22 00 52.2\n"
    "B 12 29 06.70 - 00 30 08.6",
    "B1950 beside J2000": "_RAJ2000,_DEJ2000,3C,RA1950,DE1950\n83.63308,22.0145,A,82.9,21.98\n"
    "187.27792,-0.50239,B,186.6,-0.2",
    "galactic": "name,GLON,GLAT\n"
    + "\n".join(f"{n},{c.l.deg},{c.b.deg}" for n, c in zip("AB", TRUTH.galactic, strict=True)),
}


def sources_of(tmp_path, text):
    (path := tmp_path / "known.txt").write_text(text, encoding="utf-8")
    return read_sources(path)


def assert_true(sources):
    assert [source.name for source in sources] == ["A", "B"]
    assert SkyCoord(sources.ra, sources.dec, unit="deg").separation(TRUTH).arcsec.max() < 0.3


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_catalogue_is_read_as_people_write_it(tmp_path, spelling):
    assert_true(sources_of(tmp_path, SPELLINGS[spelling]))


@pytest.mark.parametrize("kind", ["votable", "fits", "ascii.ecsv"])
def test_a_catalogue_is_read_in_astropys_formats(tmp_path, kind):
    table = Table({"MAIN_ID": ["A", "B"], "RA_ICRS": TRUTH.ra.to("rad"), "DE_ICRS": TRUTH.dec})
    table.write(tmp_path / "known", format=kind)
    assert_true(read_sources(tmp_path / "known"))


def test_a_saved_skycoord_is_read_unless_its_frame_is_old(tmp_path):
    Table({"name": ["A", "B"], "coord": TRUTH}).write(tmp_path / "new.ecsv")
    Table({"name": ["A", "B"], "coord": TRUTH.fk4}).write(tmp_path / "old.ecsv")
    assert_true(read_sources(tmp_path / "new.ecsv"))
    with pytest.raises(SlowglowError, match="not J2000"):
        read_sources(tmp_path / "old.ecsv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,x,y\nA,1,2", "no column of right ascension among name, x, y"),
        ("name,RA1950,DE1950\nA,1,2", "'RA1950' is not J2000"),
        ("name,RA (B1950),Dec (B1950)\nA,1,2", "is not J2000"),
        ("#Column RA (A10) Right ascension (B1950)\nname,RA,DE\nA,1,2", "is not J2000"),
        ("name,ra,dec\nA,10,120", "line 2, column 'dec': 120° is outside"),
        ("name,ra,dec\nA,10,20\nB,41:00:00,20", "line 3, column 'ra': .* swapped"),
        ("name,ra,dec\nA,10,20\nB,10,", "line 3, column 'dec': it is empty"),
        ("name,ra,dec,RAJ2000\nA,10,20,50", "disagrees with column 'ra'"),
        ("name,ra,dec,ra\nA,10,20,50", "disagrees with column 'ra'"),
        ("name,ra (arcsec),dec\nA,10,20", "is in arcsec"),
        ("name,ra,dec\n", "no rows with a position"),
        (VIZIER * 2, "second table"),
    ],
)
def test_an_ambiguous_catalogue_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(SlowglowError, match=message):
        sources_of(tmp_path, text)


def test_a_spreadsheets_row_of_totals_is_no_source(tmp_path, caplog):
    sources = sources_of(tmp_path, "name,ra,dec\nA,10,20\nB,30,40\nTotal,40,60\n")
    assert [source.name for source in sources] == ["A", "B"] and "line 4" in caplog.text


def test_what_may_be_hours_is_warned_of(tmp_path, caplog):
    sources = sources_of(tmp_path, "ra,dec\n" + "".join(f"{4 * i},{i}\n" for i in range(6)))
    assert np.array_equal(sources.ra, 4 * np.arange(6)) and "ra_hours" in caplog.text
    assert sources[1].name == "J001600.0+010000"


def test_a_bad_catalogue_or_list_changes_nothing(ingest, tmp_path):
    (bad := tmp_path / "bad.csv").write_text("name,ra,dec\nA,400,0\n")
    for flag in ("--catalog", "--monitor"):
        outcome = ingest(flag, bad)
        assert outcome.status == 1 and "bad.csv: line 2, column 'ra'" in outcome.err
        assert not (tmp_path / "s").exists()


def test_matches_are_labelled_and_the_file_is_read_only_when_it_changes(cli, ingest, tmp_path):
    def labels():
        return [one["known_source"] for one in cli("candidates", tmp_path / "s", "--json").json]

    ingest()
    best, *others = cli("candidates", tmp_path / "s", "--json").json
    (file := tmp_path / "known.csv").write_text(f"name,ra,dec\nA,{best['ra']},{best['dec']}\n")
    (config := tmp_path / "c.toml").write_text('[followup]\ncatalog = "known.csv"\n')
    assert "1 known sources" in ingest("--config", config).err
    assert labels() == ["A"] + [None] * len(others)
    assert "known sources" not in ingest("--catalog", file).err
    file.write_text(file.read_text().replace("A", "B"))
    assert ingest().status == 0 and labels()[0] == "B"
    file.unlink()
    outcome = ingest()
    assert (outcome.status, labels()[0]) == (0, "B") and "copy of the catalogue" in outcome.err


def test_a_run_with_nothing_new_loads_nothing_heavy(ingest, maps, tmp_path):
    (file := tmp_path / "known.csv").write_text("name,ra,dec\nA,100,50\n")
    flags = ["--catalog", file, "--monitor", file, "--site"]
    assert ingest(*flags).status == 0
    command = [sys.executable, "-X", "importtime", "-m", "slowglow", "ingest", tmp_path / "s", maps]
    imports = subprocess.run([*command, *flags], capture_output=True, text=True, check=True).stderr
    loaded = {line.split("|")[-1].strip() for line in imports.splitlines()}
    assert "numpy" in loaded and not loaded & {"astropy", "jinja2", "scipy", "distributed"}
