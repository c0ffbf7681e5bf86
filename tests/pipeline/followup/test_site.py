import base64
import json
import re
import shutil
from urllib.parse import unquote, urlsplit

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import CIRS, SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time
from astropy.utils import iers
from astropy.wcs import WCS
from astropy_healpix import HEALPix
from scipy import ndimage

from slowglow import DayMap, HealpixGrid, RingGrid, Survey, load_config
from slowglow.pipeline.followup import candidate_pages
from slowglow.pipeline.followup.site import write_site
from slowglow.pipeline.survey.photometry import afterglow_limits_mjy, depth_mjy
from slowglow.pipeline.survey.snapshot import Snapshot


def contents(folder):
    files = (path for path in (folder / "site").rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def stamps(folder):
    return {p.name: p.stat().st_ino for p in (folder / "site").rglob("*.*") if p.is_file()}


def page_data(story, which):
    page = (story.folder / f"site/candidates/{story.named(which).id}.html").read_text()
    return json.loads(re.search('id="data">([^<]*)', page)[1])


def curve(story, which):
    packed = page_data(story, which)["curve"]
    values = np.frombuffer(base64.b64decode(packed["values"]), "<f4").reshape(4, -1)
    return dict(zip(packed["columns"], values + np.array(packed["origins"])[:, None], strict=True))


def test_every_link_resolves_and_only_archives_lie_elsewhere(story):
    hosts = set()
    for page in (story.folder / "site").rglob("*.html"):
        for tag, address in re.findall(r'<(\w+)[^>]* (?:href|src)="([^"]*)"', page.read_text()):
            if (parts := urlsplit(address)).netloc:
                hosts.add((tag, parts.netloc))
            elif parts.path and not parts.scheme:
                assert (page.parent / unquote(parts.path)).is_file(), (page, address)
    assert hosts == {("a", "simbad.cds.unistra.fr"), ("a", "ned.ipac.caltech.edu")}


def test_a_live_candidates_curve_is_its_window(story):
    rising, table = story.named("rising"), curve(story, "rising")
    delivered = [story.sky.day(n).flux_mjy[rising.pixel] for n in range(54, 70)]
    assert table["flux_mjy"] == pytest.approx(delivered, abs=1e-4)
    shape, weight = table["model_mjy"] - table["model_mjy"].mean(), table["sigma_mjy"] ** -2
    ln_lambda = (weight * shape) @ table["flux_mjy"] / np.sqrt(weight @ shape**2)
    assert ln_lambda**2 / 2 == pytest.approx(rising.ln_lambda, rel=0.01)


def test_a_long_faded_candidate_keeps_its_whole_curve_and_fit(story):
    table = curve(story, "gone")
    assert len(table["mjd"]) == 70
    assert page_data(story, "gone")["curve"]["origins"][1] == pytest.approx(2760, abs=0.02)
    assert (
        abs(table["flux_mjy"].argmax() - 9) <= 1 and abs(np.nanargmax(table["model_mjy"]) - 9) <= 2
    )


@pytest.mark.parametrize("which", ["rising", "gone"])
def test_cutouts_are_means_of_the_delivered_maps(story, which):
    images, pixel, width = page_data(story, which)["cutouts"], story.named(which).pixel, 48
    for epoch in (images["faint"], images["bright"]):
        first, last = np.searchsorted(story.sky.mjd, np.array(epoch["mjd"]) - 0.1)
        mean = np.mean([story.sky.day(n).flux_mjy for n in range(first, last + 1)], axis=0)
        middle, north, east = (epoch["flux_mjy"][cell] for cell in (60, 49, 59))
        assert [middle, north, east] == pytest.approx(
            mean[pixel + np.array([0, width, 1])], abs=1e-4
        )
    assert images["bright"]["flux_mjy"][60] - images["faint"]["flux_mjy"][60] > 0.1


def test_the_depth_map_agrees_with_the_daily_limits(story):
    window, pixels = Snapshot.of(story.folder).window, np.arange(0, 1400, 97)
    assert depth_mjy(window, pixels) == pytest.approx(
        afterglow_limits_mjy(window, pixels), rel=0.01
    )


def test_a_refresh_rewrites_only_what_changed(own_story, monkeypatch):
    folder, rising, gone = own_story.folder, own_story.named("rising"), own_story.named("gone")
    before = stamps(folder)
    assert write_site(folder).written == 0 and stamps(folder) == before
    own_story.add(70)
    monkeypatch.setattr(candidate_pages, "light_curves", None)  # settled pages need no work at all
    write_site(folder)
    changed = {name for name, stamp in stamps(folder).items() if before.get(name) != stamp}
    assert {"index.html", f"{rising.id}.html", "0.js"} <= changed
    assert not [name for name in changed if name.startswith((gone.id, "site.css"))]


def test_pages_take_turns_when_there_are_many(own_story, monkeypatch):
    monkeypatch.setattr(candidate_pages, "PAGES_PER_REFRESH", 1)
    live = json.loads((own_story.folder / "cache/site.json").read_text())["live"]
    before = stamps(own_story.folder)
    own_story.add(70)
    write_site(own_story.folder)
    after = stamps(own_story.folder)
    assert 0 < sum(before[f"{name}.html"] != after[f"{name}.html"] for name in live) < len(live)
    assert write_site(own_story.folder).written == 0


def test_lost_files_and_caches_are_made_again(own_story):
    folder, before = own_story.folder, contents(own_story.folder)
    shutil.rmtree(folder / "site/candidates")
    write_site(folder)
    assert contents(folder) == before
    shutil.rmtree(folder / "cache")
    write_site(folder)
    assert contents(folder) == before


def test_the_site_can_be_written_during_an_ingest(cli, own_story):
    with Survey(own_story.folder) as survey:
        survey.add(own_story.sky.day(70))
        assert cli("site", own_story.folder, "--json").json["written"] > 0


def test_ingest_remembers_to_refresh_until_told_not_to(ingest, tmp_path):
    index = tmp_path / "s/site/index.html"
    assert ingest("--site").status == 0
    index.unlink()
    assert ingest().status == 0
    index.unlink()
    assert ingest("--no-site").status == 0 and not index.exists()


def test_a_failing_refresh_does_not_harm_the_ingest(cli, ingest, tmp_path):
    (tmp_path / "s").mkdir()
    (tmp_path / "s/site").write_text("in the way")
    outcome = ingest("--site", "--json")
    assert (outcome.status, outcome.json["added"]) == (1, 4) and "error: site:" in outcome.err
    assert cli("status", tmp_path / "s", "--json").json["days"] == 4


def test_what_is_no_survey_gets_no_site(cli, tmp_path):
    assert cli("site", tmp_path).status == 1 and not list(tmp_path.iterdir())


def test_a_site_written_elsewhere_leaves_the_survey_untouched(cli, own_story, tmp_path):
    def everything():
        return {path: path.stat().st_mtime_ns for path in own_story.folder.rglob("*")}

    expected, out = contents(own_story.folder), tmp_path / "web/site"
    for name in ("site", "cache"):
        shutil.rmtree(own_story.folder / name)
    before = everything()
    assert (
        cli("site", own_story.folder, "--out", out, "--json").json["index"] == f"{out}/index.html"
    )
    assert everything() == before and contents(out.parent).items() >= expected.items()
    assert cli("site", own_story.folder, "--out", out, "--json").json["written"] == 0


def test_a_folder_of_ones_own_files_is_not_overwritten(cli, story, tmp_path):
    (tmp_path / "candidates").mkdir()
    (tmp_path / "candidates/notes.txt").write_text("mine")
    outcome = cli("site", story.folder, "--out", tmp_path)
    assert outcome.status == 1 and "would overwrite its candidates" in outcome.err
    assert [path.name for path in tmp_path.rglob("*")] == ["candidates", "notes.txt"]


def test_astropy_reads_the_light_curve_that_the_page_shows(story):
    table = Table.read(story.folder / f"site/candidates/{story.named('gone').id}.ecsv")
    assert (table["flux_mjy"].unit, table.meta["id"]) == ("mJy", story.named("gone").id)
    for name, values in curve(story, "gone").items():
        assert table[name].tolist() == pytest.approx(values, abs=1e-4, nan_ok=True)


@pytest.mark.parametrize(
    ("grid", "place", "beam_deg"),
    [
        (
            RingGrid(n_ra=40, ra_start_deg=357, ra_step_deg=0.15, el=np.arange(20) / 500),
            (0.03, 50.5),
            0.4,
        ),
        (HealpixGrid(nside=16, frame="galactic"), (100.0, 60.0), 9.0),
    ],
)
def test_astropy_finds_the_source_at_its_position_in_the_cutouts(tmp_path, grid, place, beam_deg):
    """The maps are drawn with astropy's frames. A ring map's is 0.3° from ICRS at this date."""
    source, pixels = SkyCoord(*place, unit="deg"), np.arange(grid.n_pixels)
    if grid.kind == "ring":
        row, column = np.divmod(pixels, grid.n_ra)
        dec = 49.3207 + np.degrees(np.arcsin(grid.el))[row]
        with iers.conf.set_temp("auto_download", False):
            frame = CIRS(obstime=Time(59600, format="mjd"))
            centres = SkyCoord(357 + 0.15 * column, dec, unit="deg", frame=frame).icrs
    else:
        centres = HEALPix(16, frame="galactic").healpix_to_skycoord(pixels)
    image = np.exp(-4 * np.log(2) * (source.separation(centres).deg / beam_deg) ** 2)
    config = load_config(plain=True, beam={"ew_deg": beam_deg, "ns_deg": beam_deg})
    with Survey(tmp_path, config) as survey:
        for day in range(6):
            survey.add(DayMap(grid, 59600.5 + day, max(day - 2, 0) * image, 100 + 0 * image))
    write_site(tmp_path)
    with fits.open(tmp_path / f"site/candidates/{survey.candidates()[0].id}.fits") as units:
        units.verify("exception")
        wcs, change = WCS(units[0].header), units[0].data
        assert change == pytest.approx(units["BRIGHT"].data - units["FAINT"].data)
        assert u.Unit(units[0].header["BUNIT"]) == u.mJy / u.beam
        y, x = ndimage.center_of_mass(change)
    assert wcs.pixel_to_world(x, y).separation(source).deg < 0.1 * beam_deg
