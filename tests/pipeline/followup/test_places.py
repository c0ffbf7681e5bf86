"""The files in data/sky_maps are made-up, and written by ligo.skymap and mocpy.

Its truth.json holds their own answers: ``crossmatch(...).searched_prob`` and ``contains_lonlat``.
"""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import Table
from astropy_healpix import HEALPix
from mocpy import MOC

from slowglow import SlowglowError, Survey
from slowglow.pipeline.library.places import in_cone
from slowglow.pipeline.tables.sky_maps import read_sky_map

DATA = Path(__file__).parents[2] / "data/sky_maps"
TRUTH = json.loads((DATA / "truth.json").read_text())
PLACES = np.array(TRUTH["ra"]), np.array(TRUTH["dec"])


def write(path, columns, **header):
    Table(columns, meta=header).write(path, format="fits", overwrite=True)
    return path


def blob(path, source, mjd, sigma_deg=1.0, nside=64, **header):
    """A Gaussian probability map about a position."""
    centres = HEALPix(nside, frame="icrs").healpix_to_skycoord(np.arange(12 * nside**2))
    distance = centres.separation(SkyCoord(source.ra, source.dec, unit="deg")).deg
    weight = np.exp(-0.5 * (distance / sigma_deg) ** 2)
    header = {"ORDERING": "RING", "MJD-OBS": mjd, **header}
    return write(path, {"PROB": (weight / weight.sum()).reshape(-1, 1024)}, **header)


@pytest.mark.parametrize("name", ["event.multiorder.fits", "nested.fits.gz", "ring.fits.gz"])
def test_credible_levels_are_those_of_ligo_skymap(name):
    sky_map, expected = read_sky_map(DATA / name), np.array(TRUTH[name])
    assert (sky_map.name, sky_map.mjd) == ("S220101a", 59580.0)
    assert sky_map.region.look_up(*PLACES)[1] == pytest.approx(expected, abs=1e-6)
    for credible in (0.5, 0.9):
        inside, level = sky_map.within(credible).region.look_up(*PLACES)
        assert inside.any() and inside.tolist() == (expected <= credible).tolist()
        assert level[inside] == pytest.approx(expected[inside], abs=1e-6)


@pytest.mark.parametrize("name", ["moc-1.fits", "moc-2.fits", "moc.txt", "moc.json"])
def test_a_moc_holds_what_mocpy_says(name):
    assert read_sky_map(DATA / name).within(0.9).region.look_up(*PLACES)[0].tolist() == TRUTH["moc"]


def inside(path, credible=0.9):
    """At the centres of the pixels of NSIDE 64."""
    return read_sky_map(path).within(credible).region.look_up(*(one.deg for one in CENTRES))[0]


CENTRES = HEALPix(64).healpix_to_lonlat(np.arange(12 * 64**2))


@pytest.mark.parametrize("name", ["moc-32bit.fits", "zero-padded.fits", "no-column-name.fits"])
def test_other_tools_mocs_hold_what_mocpy_says(tmp_path, name):
    (packed := tmp_path / "moc.gz").write_bytes(gzip.compress((DATA / name).read_bytes()))
    ra, dec = np.random.default_rng(0).normal([187.81, 53.52], 3, (2000, 2)).T
    expected = MOC.load(DATA / name).contains_lonlat(ra * u.deg, dec * u.deg)
    for path in (DATA / name, packed):
        assert expected.any() and (read_sky_map(path).region.look_up(ra, dec)[0] == expected).all()


@pytest.mark.parametrize(
    "moc",
    [
        *('{"s": {"2": [7, 8, 9]}}', '[{"s": {"2": [7, 8, 9], "5": []}}]', "s2/7-9", "2/7+2"),
        *(np.int16([7 << 6, 10 << 6]), np.uint32([7 << 22, 10 << 22, 0, 0, 0])),
    ],
    ids=str,
)
def test_a_moc_is_read_in_any_spelling(tmp_path, moc):
    if isinstance(moc, str):
        (tmp_path / "moc").write_text(moc)
    else:
        write(tmp_path / "moc", {"RANGE": moc}, ORDERING="RANGE")
    ra, dec = HEALPix(4, "nested").healpix_to_lonlat(np.arange(192))
    held = read_sky_map(tmp_path / "moc").region.look_up(ra.deg, dec.deg)[0]
    assert np.flatnonzero(held).tolist() == [7, 8, 9]


@pytest.mark.parametrize("name", ["2DLLH", "delta_chi2"])
def test_a_likelihood_scan_gives_wilks_region_and_a_mask_its_own(tmp_path, name):
    centre = SkyCoord(187.81, 53.52, unit="deg")
    scan = (SkyCoord(*CENTRES).separation(centre).deg / 5) ** 2
    columns = {name: np.where(scan < 100, scan + 3000, np.nan)}
    found = inside(write(tmp_path / "scan", columns, ORDERING="RING"))
    assert found[scan < 4.5].all() and not found[scan > 4.7].any()
    assert (inside(write(tmp_path / "mask", {"T": 1.0 * found}, ORDERING="RING")) == found).all()


@pytest.mark.parametrize(
    "header",
    [
        *({"EVENTMJD": 59700.5}, {"EVENTMJD": "59700.5"}, {"MJD-OBS": "59700.5"}),
        *({"DATE-OBS": f"2022-05-01{t}"} for t in ("T12:00:00+00:00", " 07:30-0430", "T12:00 UTC")),
        {"DATE-OBS": "2022-05-01", "TIME-OBS": "12:00:00.0"},
    ],
    ids=str,
)
def test_an_events_time_is_read_in_any_spelling(tmp_path, header):
    path = write(tmp_path / "a.fits", {"T": np.full(48, 1 / 48)}, ORDERING="RING", **header)
    assert read_sky_map(path).mjd == pytest.approx(59700.5, abs=1e-8)


@pytest.mark.parametrize(
    ("name", "mjds", "names", "words"),
    [
        ("FULLSKY", (59581.125, 59584.375), ["map", "map@2022-01-05T09:00:00"], "another event"),
        ("GRB", (59581, 59584, 59584.00001), ["GRB", "GRB@2022-01-05T00:00:00"], "another event"),
        ("", (None, None), ["map", "map@2"], "another event"),
        ("G{}", (59581, 59581), ["G0", "G1"], "same time as G0"),
        ("S1", (59581, 59581.00001), ["S1"], "replaces"),
        ("S1", (None, None), ["S1"], "warning: S1: this map replaces"),
    ],
)
def test_no_event_replaces_another(cli, own_story, tmp_path, name, mjds, names, words):
    said = ""
    for number, mjd in enumerate(mjds):
        header = {"ORDERING": "RING", "OBJECT": name.format(number), "MJD-OBS": mjd or ""}
        path = write(tmp_path / "map.fits", {"PROB": np.eye(48)[number]}, **header)
        said += cli("watch", own_story.folder, path).err
    again = cli("watch", own_story.folder, path, "--json").json
    assert [one["event"] for one in again] == names and words in said


def test_watching_refreshes_the_site(cli, ingest, tmp_path):
    ingest("--site")
    (tmp_path / "everywhere.txt").write_text("0/0-11")
    assert cli("watch", tmp_path / "s", tmp_path / "everywhere.txt").status == 0
    assert any("everywhere" in p.read_text() for p in tmp_path.glob("s/site/candidates/*.html"))


def test_a_pixel_with_all_the_probability_is_in_every_region_and_an_empty_one_in_none(tmp_path):
    file = write(tmp_path / "one.fits", {"PIXEL": [7], "PROB": [1.0]}, ORDERING="RING", NSIDE=2)
    centres = [angle.deg for angle in HEALPix(2).healpix_to_lonlat(np.arange(48))]
    for credible in (0.1, 1.0):
        inside = read_sky_map(file).within(credible).region.look_up(*centres)[0]
        assert np.flatnonzero(inside).tolist() == [7]


EVEN = np.full(48, 1 / 48)


@pytest.mark.parametrize(
    ("columns", "header", "words"),
    [
        ({"PROB": EVEN}, {}, "ORDERING must be"),
        ({"PROB": EVEN}, {"ORDERING": "RING", "COORDSYS": "G"}, "COORDSYS is G"),
        ({"PROB": EVEN}, {"ORDERING": "RING", "NSIDE": 4}, "not a whole sky of NSIDE 4"),
        ({"PROB": EVEN}, {"ORDERING": "RING", "DATE-OBS": "1/2/22"}, "not an ISO date"),
        ({"PROB": 0 * EVEN}, {"ORDERING": "RING"}, "zero everywhere"),
        ({"PROB": np.nan * EVEN}, {"ORDERING": "RING"}, "undefined"),
        ({"FLUX": -EVEN}, {"ORDERING": "RING"}, "negative"),
        ({"UNIQ": [4, 16], "PROBDENSITY": [1.0, 2.0]}, {}, "overlap"),
        ({"UNIQ": [0, 16], "PROBDENSITY": [1.0, 2.0]}, {}, "no HEALPix cells"),
        ({"UNIQ": [4, 5], "PROB": [0.5, 0.5]}, {}, "no column PROBDENSITY"),
        ({"RANGE": [4, 5]}, {"ORDERING": "RANGE", "MOCDIM": "TIME"}, "MOC in time"),
        ({"UNIQ": [4, 5]}, {"MOC": "TIME.SPACE"}, "MOC in time"),
        ({"RANGE": [4, 5]}, {"ORDERING": "RANGE", "MOCORD_F": 20}, "MOC in frequency"),
        ({"RANGE": np.int32([4, 2**31 - 1])}, {"ORDERING": "RANGE"}, "not on the sky"),
        ({"PROB": EVEN}, {"ORDERING": "RING", "EVENTMJD": 2459700.5}, "not an MJD"),
        ({"TS": np.arange(48.0) ** 9}, {"ORDERING": "RING"}, "column TS .* no probability"),
        ({"PROB": np.arange(48) / 47}, {"ORDERING": "RING"}, "no probability"),
    ],
)
def test_a_map_that_could_be_misread_is_refused(tmp_path, columns, header, words):
    with pytest.raises(SlowglowError, match=f"bad.fits: .*{words}"):
        read_sky_map(write(tmp_path / "bad.fits", columns, **header))


@pytest.mark.parametrize(
    "content",
    [
        *(b"", b"ra,dec\n1,2\n", b"<html>404</html>", b"1 2 3", b"0/12", b'{"3": 4}'),
        *(b'{"t": {"61": [1]}, "s": {"3": [1]}}', b"f20/5", b"3/4-1"),
        (DATA / "frequency-moc.fits").read_bytes(),
        *((DATA / name).read_bytes()[:6000] for name in ("event.multiorder.fits", "ring.fits.gz")),
    ],
    ids=range(12),
)
def test_what_is_no_map_is_refused(tmp_path, content):
    (tmp_path / "bad").write_bytes(content)
    with pytest.raises(SlowglowError, match="bad: "):
        read_sky_map(tmp_path / "bad")


@pytest.mark.parametrize("centre", [(0, 10), (359.5, -3), (360, 0), (120, 89), (0, -90)])
def test_a_cone_across_ra_zero_or_a_pole_is_right(story, centre):
    rng, middle = np.random.default_rng(1), SkyCoord(*centre, unit="deg")
    distance, one = rng.uniform(0, 6, 200), story.named("rising")
    places = middle.directional_offset_by(rng.uniform(0, 360, 200) * u.deg, distance * u.deg)
    angles = zip(places.ra.deg, places.dec.deg, strict=True)
    candidates = [one.model_copy(update={"ra": ra, "dec": dec}) for ra, dec in angles]
    assert in_cone(candidates, *centre, 3) == [candidates[i] for i in np.flatnonzero(distance < 3)]


def test_a_cone_on_the_command_line(cli, story):
    def names(*options):
        return [one["id"] for one in cli("candidates", story.folder, *options, "--json").json]

    rising = [story.named("rising").id]
    assert names("--near", 154, 40.5, "--radius-deg", 0.5) == rising
    assert names("--near", "10:16:00", "+40:30:00", "--radius-deg", 0.5) == rising
    assert names("--near", 154, -40.5, "--radius-deg", 0.5) == []
    assert [
        c.id
        for c in Survey(story.folder).candidates(near=(154 * u.deg, 40.5), radius_deg=30 * u.arcmin)
    ] == rising
    for bad in (["--near", 1, 2], ["--near", 1, 95, "--radius-deg", 1], ["--credible", 90]):
        assert cli("candidates", story.folder, *bad).status == 2


@pytest.mark.parametrize(
    ("which", "day", "allows"),
    [("rising", 59, True), ("rising", 69, False), ("rising", -900, False), ("gone", 3, True)],
)
def test_a_sky_map_says_whether_the_start_allows_its_event(
    cli, story, tmp_path, which, day, allows
):
    one = story.named(which)
    file = blob(tmp_path / "S1.fits", one, story.sky.mjd[0] + day, 0.7)
    (found,) = cli("candidates", story.folder, "--skymap", file, "--json").json
    assert (found["id"], found["event"], found["start_allows_event"]) == (one.id, "S1", allows)
    assert found["credible_level"] < 0.5 and found["verdict"] is None


def test_alerts_name_a_watched_event_that_holds_them(cli, own_story, tmp_path):
    folder, sky, rising = own_story.folder, own_story.sky, own_story.named("rising")
    near = blob(tmp_path / "a.fits", rising, sky.mjd[59], 0.7, OBJECT="S<1>")
    assert cli("watch", folder, near, DATA / "moc.txt", "--json").json == [
        {"event": "S<1>", "event_mjd": pytest.approx(sky.mjd[59]), "candidates": [rising.id]},
        {"event": "moc", "event_mjd": None, "candidates": []},
    ]
    near.unlink()
    (folder / "watched/torn.region").write_bytes(b"torn")
    for one in (rising, own_story.named("fading")):
        assert cli("judge", folder, one.id, "artefact").status == 0
    *_, inside, outside = Survey(folder).alerts()
    assert [(e.event, e.start_allows_event) for e in inside.events] == [("S<1>", True)]
    assert outside.events == ()
    left = cli("watch", folder, "--remove", "S<1>", "--json")
    assert [one["event"] for one in left.json] == ["moc"] and "torn.region: damaged" in left.err
    assert cli("watch", folder, "--remove", "S<1>").status == 1
