import pytest


@pytest.fixture
def positions(tmp_path):
    text = "name,ra,dec\nsource,10:16:00,+40:30:00\n../blank,155.5,37\nGW170817,197.45,-23.38\n"
    (tmp_path / "list.csv").write_text(text)
    return tmp_path / "list.csv"


def test_every_position_gets_a_result_detection_or_not(cli, story, positions):
    source, blank, outside = cli("monitor", story.folder, positions, "--json").json
    assert (source["detected"], source["candidate"]) == (True, story.named("rising").id)
    assert (blank["detected"], blank["candidate"], outside["light_curve"]) == (False, None, None)
    forced = cli("lightcurve", story.folder, "--ra", 155.5, "--dec", 37, "--json").json
    assert blank["light_curve"]["flux_mjy"] == forced["flux_mjy"]
    assert min(blank["light_curve"]["upper_limit_mjy"]) == pytest.approx(3 * 0.0232)
    assert "outside the map" in cli("monitor", story.folder, positions).out
    assert cli("monitor", story.folder).status == 2


def test_pages_follow_the_list(cli, own_story, positions):
    def stems():
        return sorted(p.name.split("-")[0] for p in own_story.folder.glob("site/monitor/*.html"))

    assert cli("site", own_story.folder, "--monitor", positions).status == 0
    assert stems() == ["blank", "source"]
    positions.write_text("name,ra,dec\nother,155,38\n")
    cli("site", own_story.folder, "--monitor", positions)
    assert stems() == ["other"]


def test_a_list_that_goes_bad_stops_neither_the_ingest_nor_the_site(ingest, positions, tmp_path):
    assert ingest("--monitor", positions).status == 0
    positions.write_text("name,ra,dec\nA,oops,1\nB,2,3\n")
    outcome = ingest("--monitor", positions, "--site")
    assert outcome.status == 1 and "line 2, column 'ra'" in outcome.err
    assert (tmp_path / "s/site/index.html").exists()
