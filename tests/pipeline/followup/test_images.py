import json
import re
import shutil

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from fields import BEAM

from slowglow import Survey


@pytest.fixture
def found(visited):
    (one,) = Survey(visited[1]).candidates()
    return one


def arcsec_from(source, *place, unit="deg"):
    return source.separation(SkyCoord(*place, unit=unit)).arcsec


def test_a_cut_out_has_the_source_in_its_place_with_its_beam(visited, found):
    with fits.open(visited[1] / f"site/candidates/{found.id}.fits") as file:
        for one in file:
            beam = [one.header[key] for key in ("BMAJ", "BMIN", "BPA")]
            assert beam == pytest.approx([BEAM.ns_deg, BEAM.ew_deg, BEAM.angle_deg])
            assert one.header["BUNIT"] == "mJy/beam"
        header, flux = file[0].header, file[0].data
    assert header["CDELT2"] == -header["CDELT1"] < BEAM.ew_deg
    bright = np.where(flux > 0.1 * flux.max(), flux, 0)
    y, x = (np.average(axis, weights=bright) for axis in np.indices(flux.shape))
    assert WCS(header).pixel_to_world(x, y).separation(visited[0].rising).arcsec < 0.5


def test_a_widening_beam_is_stated_as_it_is_at_the_candidate(story):
    one = story.named("rising")
    header = fits.getheader(story.folder / f"site/candidates/{one.id}.fits")
    north_south = 0.22 / np.cos(np.radians(49.32 - one.dec))
    beam = [header[key] for key in ("BMAJ", "BMIN", "BPA")]
    assert beam == pytest.approx([0.36, north_south, 90], rel=0.005)


def test_pages_and_feeds_resolve_arcseconds_and_name_no_other_telescope(visited, found):
    site, place = visited[1] / "site", SkyCoord(found.ra, found.dec, unit="deg")
    page = (site / f"candidates/{found.id}.html").read_text()
    words = re.search('"sexagesimal">([^<]*)', page)[1]
    assert arcsec_from(place, words, unit=("hourangle", "deg")) < 0.02
    assert re.search(r"0\.\d\d″ × 0\.\d\d″", page) and re.search(r"[\d.]+″</output> away", page)
    item = json.loads((site / "feed.json").read_text())["items"][0]
    assert (site / item["url"]).is_file()
    told = re.search("RA (.*)°, dec (.*?)°", item["content_text"]).groups()
    assert arcsec_from(visited[0].rising, *map(float, told)) < 1
    for name in ("index.html", "health.html", "feed.atom", f"candidates/{found.id}.html"):
        assert not re.search("CHIME|ring map|never delivered|lobes,", (site / name).read_text())


def test_the_commands_count_visits_and_print_enough_digits(visited, found, cli, tmp_path):
    folder, place = visited[1], SkyCoord(found.ra, found.dec, unit="deg")
    status = cli("status", folder).out
    assert "usually 7 days apart" in status and "missing" not in status
    assert "9.0″ × 5.0″" in cli("days", folder).out
    words = place.to_string("hmsdms", sep=":").split()
    header, row = cli("candidates", folder, "--near", *words, "--radius-deg", 1e-4).out.splitlines()
    assert "error_arcsec" in header and arcsec_from(place, *map(float, row.split()[2:4])) < 0.01
    assert cli("export", folder, tmp_path / "c.fits").status == 0
    (exported,) = Table.read(tmp_path / "c.fits")
    assert (exported["id"], exported["dec"]) == (found.id, found.dec)

    rows = [f"{n},{found.ra},{found.dec + arcsec / 3600}" for n, arcsec in (("on", 0), ("off", 20))]
    (listed := tmp_path / "listed.csv").write_text("\n".join(["name,ra_deg,dec", *rows]))
    on, off = cli("monitor", folder, listed).out.splitlines()[1:]
    assert f"{found.dec:+.6f}  detected" in on and on.endswith(found.id)
    assert "not detected" in off and found.id not in off


def test_a_name_with_a_dot_is_judged_and_keeps_its_page(visited, found, cli, tmp_path):
    folder = shutil.copytree(visited[1], tmp_path / "s")
    assert "." in found.id and cli("judge", folder, found.id, "variable").status == 0
    assert cli("site", folder).status == 0
    assert "judged variable" in (folder / f"site/candidates/{found.id}.html").read_text()
