import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from playwright.sync_api import sync_playwright

from slowglow import Cluster, Survey
from slowglow.pipeline.campaign.demo import run_demo
from slowglow.pipeline.followup import candidate_pages, variables_page
from slowglow.pipeline.followup.site import write_site
from slowglow.pipeline.survey.photometry import best_fits
from slowglow.pipeline.survey.snapshot import Snapshot
from slowglow.schemas.variable import Variable

CHROMIUM = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="there is no chromium on PATH")
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)


@pytest.fixture
def page(browser):
    """A page that must raise no error or dialogue, and ask nothing of another host."""
    page, faults = browser.new_page(), []
    page.on("console", lambda m: m.type in ("error", "warning") and faults.append(m.text))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    local = ("file:", "data:", "blob:", "http://127.0.0.1:")
    page.on("request", lambda r: r.url.startswith(local) or faults.append(r.url))
    yield page
    page.close()
    assert faults == []


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    run_demo(folder, Cluster(workers=0), 20, 1, "paper")
    write_site(folder)
    return folder


@pytest.fixture(params=["disk", "server"])
def demo_address(request, demo):
    if request.param == "disk":
        yield (demo / "site/index.html").as_uri()
        return
    handler = partial(SimpleHTTPRequestHandler, directory=demo)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/site/"
        server.shutdown()


def names(page):
    return page.locator("#candidates tbody a").all_inner_texts()


def test_sort_filter_and_follow_a_link(page, demo, demo_address):
    candidates = Survey(demo).candidates()
    page.goto(demo_address)
    assert len(candidates) > 5 and names(page)[0] == candidates[0].id
    by_dec = [one.id for one in sorted(candidates, key=lambda one: -one.dec)]
    for expected in (by_dec, by_dec[::-1]):
        page.get_by_role("button", name="Dec").click()
        assert names(page) == expected
    page.get_by_label("Least S/N").fill("20")
    strong = [n for n in by_dec[::-1] if n in {c.id for c in candidates if c.ln_lambda >= 200}]
    assert 0 < len(strong) < len(by_dec) and names(page) == strong

    page.get_by_role("link", name=strong[0]).click()
    page.wait_for_selector("#cutouts figure")
    assert strong[0] in page.inner_text("h1") and page.locator("#cutouts rect").count() > 200
    assert "cannot fix the jet" in page.inner_text("main")
    page.select_option("#bins", "4")
    assert "4-day means" in page.inner_text("#curve-key") and page.is_visible("#curve .fit")
    with page.expect_download() as saved:
        page.get_by_role("link", name="CSV", exact=True).click()
    assert saved.value.suggested_filename == f"{strong[0]}.csv"
    table = np.genfromtxt(saved.value.path(), delimiter=",", names=True)
    (chosen,) = (one for one in candidates if one.id == strong[0])
    (fit,) = best_fits(Snapshot.of(demo).window, np.array([chosen.pixel]))
    for name, values in (vars(fit.light_curve) | {"model_mjy": fit.refined_mjy}).items():
        assert table[name] == pytest.approx(values, abs=1e-4)
    page.go_back()
    assert names(page) == strong
    page.get_by_role("link", name="Health").click()
    page.wait_for_selector("#coverage svg")
    assert page.locator("#depth rect").count() > 1000


@pytest.mark.parametrize("width", [1280, 360])
def test_two_clicks_reach_a_candidates_chart_and_files_with_no_network(page, story, width):
    name = story.named("rising").id
    page.context.set_offline(True)
    page.set_viewport_size({"width": width, "height": 700})
    for label, read in (("ECSV", partial(Table.read, format="ascii.ecsv")), ("FITS", fits.getdata)):
        page.goto((story.folder / "site/index.html").as_uri())
        page.get_by_role("link", name=name).click()
        page.wait_for_selector("#close-up .ellipse")
        assert (
            page.locator("#finder .source").count() == page.locator("#nearby tbody tr").count() == 1
        )
        with page.expect_download() as saved:
            page.get_by_role("link", name=label).click()
        assert saved.value.suggested_filename == f"{name}.{label.lower()}"
        assert len(read(saved.value.path())) > 10
    # The known source lies east and north of the fitted position by these offsets.
    one, boxes = (
        story.named("rising"),
        [page.locator(f"#close-up .{part}").bounding_box() for part in ("source", "ellipse")],
    )
    (x, y), (x0, y0) = ((b["x"] + b["width"] / 2, b["y"] + b["height"] / 2) for b in boxes)
    scale = page.locator("#close-up .lobe").first.bounding_box()["width"] / 0.36
    east, north = (154 - one.ra) * np.cos(np.radians(40.5)), 40.5 - one.dec
    assert (x0 - x, y0 - y) == pytest.approx((east * scale, north * scale), abs=1)


def test_each_filter_and_the_sky_map(page, story):
    rising, fading, gone = (story.named(which).id for which in ("rising", "fading", "gone"))
    page.goto((story.folder / "site/index.html").as_uri())
    page.select_option("[name=known]", "yes")
    assert set(names(page)) == {rising, fading}
    page.select_option("[name=known]", "")
    page.select_option("[name=state]", "faded")
    assert gone in names(page) and rising not in names(page)
    page.select_option("[name=state]", "")
    page.fill("[name=text]", "=1+")
    assert names(page) == [fading]
    page.fill("[name=text]", "")
    page.select_option("[name=trend]", "rising")
    assert names(page) == [rising]
    page.click("#sky path.rising")
    page.wait_for_selector("#curve svg")
    assert rising in page.inner_text("h1")


def test_a_page_that_waits_its_turn_shows_what_a_new_one_would(page, own_story, monkeypatch):
    def shown(file):
        page.goto(file.as_uri())
        with page.expect_download() as saved:
            page.click("#ecsv")
        days = (
            len(Table.read(saved.value.path(), format="ascii.ecsv")),
            saved.value.path().read_text().splitlines()[-1][:9],
        )
        return page.locator("[data-fact]").all_inner_texts(), page.inner_html("#curve"), days

    monkeypatch.setattr(candidate_pages, "PAGES_PER_REFRESH", 0)
    file = own_story.folder / f"site/candidates/{own_story.named('fading').id}.html"
    content, yesterday = file.read_bytes(), shown(file)
    own_story.add(70)
    write_site(own_story.folder)
    assert file.read_bytes() == content
    today = shown(file)
    file.unlink()
    write_site(own_story.folder)
    assert shown(file) == today != yesterday


def test_the_health_page_says_why_a_day_is_set_aside(page, cli, own_story):
    day = Survey(own_story.folder).days()[30].day
    cli("set-aside", own_story.folder, day, "--reason", "<b>snow</b>", "--workers", 0)
    write_site(own_story.folder)
    page.goto((own_story.folder / "site/health.html").as_uri())
    assert page.locator("#set-aside td").all_inner_texts()[1:] == [str(day), "<b>snow</b>"]
    assert page.is_visible("#noise .vetoed")


def test_names_stay_text_and_every_page_fits_a_phone(page, own_story, tmp_path):
    markup = "</script><script>alert(1)</script>"
    (listed := tmp_path / "list.csv").write_text(f"name,ra,dec\n{markup},154,40.5\nfar,1,2\n")
    write_site(own_story.folder, listed)
    page.set_viewport_size({"width": 360, "height": 700})
    quoting = []
    for file in (own_story.folder / "site").rglob("*.html"):
        page.goto(file.as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, file
        if markup in page.inner_text("main"):
            quoting.append(file)
    assert len(quoting) == 4  # the front page, the candidate, the list and the position


@pytest.mark.parametrize(("days", "flags"), [(1, ["--plain"]), (3, []), (12, [])])
def test_a_young_survey_has_a_site(page, cli, tmp_path, days, flags):
    cli("simulate", tmp_path / "maps", "--days", days, "--grid", "healpix:8")
    (listed := tmp_path / "list.csv").write_text("name,ra,dec\nA,100,50\n")
    flags = [*flags, "--site", "--monitor", listed, "--workers", 0]
    assert cli("ingest", tmp_path / "s", tmp_path / "maps", *flags).status == 0
    for file in (tmp_path / "s/site").rglob("*.html"):
        page.goto(file.as_uri())
        assert not {"NaN", "undefined", "null", "nan"} & set(page.inner_text("main").split())
        assert ("warm-up" in page.inner_text("main")) == (days == 3 and file.name == "index.html")


def test_the_variables_page_lists_and_draws_them(page, own_story, monkeypatch):
    file = own_story.folder / "site/variables.html"
    page.goto(file.as_uri())
    assert "only in a calibrated survey" in page.inner_text("main")
    place = {"ra": 1, "dec": 2, "flux_mjy": 300, "modulation": 0.12, "significance": 9}
    days = {"mjd": [60000, 60001, 60002], "curve_mjy": [280, 300, 330], "sigma_mjy": [2, 2, 2]}
    found = [Variable(name="=<b>a</b>", **place, **days), Variable(name="b", **place)]
    monkeypatch.setattr(variables_page, "variables_of", lambda *arguments: found)
    monkeypatch.setattr(variables_page, "why_no_variables", lambda snapshot: None)
    write_site(own_story.folder)
    page.goto(file.as_uri())
    assert page.locator("#variables td").all_inner_texts()[:3] == ["=<b>a</b>", "12%", "300"]
    assert page.locator("[data-curve] .solid").count() == 1
    assert file.with_suffix(".csv").read_text().splitlines()[1].startswith("'=<b>a</b>,1.0,")


def test_a_field_of_images_is_drawn_in_proportion_and_in_arcseconds(page, visited):
    page.goto((visited[1] / "site/index.html").as_uri())
    field, mark = (page.locator(f"#sky .{kind}").bounding_box() for kind in ("field", "rising"))
    cos, sin = np.cos(np.radians(20)), np.sin(np.radians(20))
    proportion = (80 * cos + 64 * sin) / (80 * sin + 64 * cos)
    assert field["height"] > 150 and field["x"] < mark["x"] < field["x"] + field["width"] / 2
    assert field["width"] / field["height"] == pytest.approx(proportion, rel=0.03)
    page.locator("#candidates tbody a").click()
    page.wait_for_selector("#cutouts figure")
    assert "visits ±1σ" in page.inner_text("#curve-key")
    assert "East (″)" in page.text_content("#close-up") and "10″" in page.text_content("#cutouts")
    turn = page.get_attribute("#close-up .lobe", "transform").partition("rotate(")[2]
    assert float(turn.rstrip(")")) == pytest.approx(-30)
    page.get_by_role("link", name="Health").click()
    page.wait_for_selector("#beam svg")
    assert page.locator("#depth rect").count() > 1000
