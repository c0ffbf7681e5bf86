import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table

from slowglow.schemas.simulation import ALL_FAULTS, CHIME_ONLY_FAULTS

SMALL = ("--days", 4, "--grid", "ring:64x32")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("grid", ["ring:64x32", "ring:1x2", "healpix:1", "healpix:8"])
@pytest.mark.parametrize("sky", ["paper", "realistic"])
def test_even_a_tiny_run_holds_findable_afterglows(cli, tmp_path, grid, sky):
    report = cli("simulate", tmp_path, "--days", 3, "--grid", grid, "--sky", sky, "--json").json
    truth = Table.read(report["truth"])
    assert len(truth) == report["afterglows"] > 0
    assert 10 <= truth["ideal_snr"].min() <= truth["ideal_snr"].max() <= 100
    assert len(list(tmp_path.iterdir())) == report["maps"] + 1


def test_options_reach_the_sky(cli, tmp_path):
    options = "--faults gains,spikes --beam-deg 7 5 --sigma-mjy 2 --start 2023-03-05 --snr 30 30"
    options += " --afterglows 2 --shape gw170817 --grid healpix:8 --days 2 --json"
    report = cli("simulate", tmp_path, *options.split()).json
    assert (report["faults"], report["beam_deg"]) == (["gains", "spikes"], [7, 5])
    assert report["sigma_mjy"] == 2 and (tmp_path / "healpix_2023-03-06.fits").exists()
    assert list(Table.read(report["truth"])["ideal_snr"]) == pytest.approx([30, 30])


def test_a_second_run_completes_the_first(cli, tmp_path):
    cli("simulate", tmp_path, *SMALL)
    whole = contents(tmp_path)
    (tmp_path / "ringmap_lsd_2978.h5").unlink()
    assert cli("simulate", tmp_path, *SMALL).status == 0
    assert contents(tmp_path) == whole


@pytest.mark.parametrize("change", ["--seed 1", "--days 5", "--snr 5 9", "--format zarr"])
def test_two_simulations_never_share_a_folder(cli, tmp_path, change):
    cli("simulate", tmp_path, *SMALL)
    before = contents(tmp_path)
    outcome = cli("simulate", tmp_path, *SMALL, *change.split())
    assert outcome.status == 1 and "different simulation" in outcome.err
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["ringmap_lsd_2977.h5", "sky.FITS.gz", "truth.ecsv"])
@pytest.mark.parametrize("content", [b"", b"mine\n", b"\xff\x00\xfe"])
def test_other_peoples_files_are_left_alone(cli, tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    outcome = cli("simulate", tmp_path, *SMALL)
    assert outcome.status == 1 and name in outcome.err and len(outcome.err.splitlines()) == 1
    assert contents(tmp_path) == {name: content}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--grid square", "ring:NRAxNEL"),
        ("--grid healpix:12", "power of two"),
        ("--grid ring:99999x99999", "pixels"),
        ("--days 0", "--days"),
        ("--faults gain", "'gain' is not a fault"),
        ("--snr 9 3", "S/N range"),
        ("--snr nan 3", "finite"),
        ("--sigma-mjy 0", "sigma"),
        ("--beam-deg 0 1", "--beam-deg"),
        ("--format fits", "--format"),
        ("--plain", "need --survey"),
        ("--survey --format h5", "no map files"),
        ("--channels 4", "--channels needs --telescope chime"),
        ("--sky lively", "only the chime telescope"),
        ("--faults glow", "only the chime telescope"),
        ("--snr 3 9 --change-mjy 1 2", "or their change"),
        ("--change-mjy 2 1", "change range"),
        ("--telescope chime --grid healpix:8", "4096 × 512"),
        ("--telescope chime --centre 10 -60", "CHIME sees"),
        ("--telescope chime --beam-deg 1 1", "its own beam"),
        ("--telescope chime --grid ring:4096x512 --channels 1024", "at most 64 channels"),
        ("--start 1990-01-01", "start"),
    ],
)
def test_bad_options_are_usage_errors_that_write_nothing(cli, tmp_path, options, cause):
    outcome = cli("simulate", tmp_path / "sky", *options.split())
    assert outcome.status == 2 and cause in outcome.err
    assert not (tmp_path / "sky").exists()


def test_the_help_names_every_fault(cli):
    text = cli("simulate", "--help").out
    assert all(fault in text for fault in ALL_FAULTS | CHIME_ONLY_FAULTS)


CHIME = ("--telescope", "chime", "--days", 3, "--grid", "ring:48x10", "--channels", 3)


def test_chimes_tree_holds_its_maps_beside_a_catalogue_and_is_completed(cli, tmp_path):
    options = (*CHIME, "--tree", "--product", "ringmap_intercyl", "--sky", "lively", "--json")
    report = cli("simulate", tmp_path, *options).json
    first = tmp_path / "daily/rev_00/2977/ringmap_intercyl_lsd_2977.h5"
    given, true = (Table.read(tmp_path / name) for name in ("catalog.csv", "sources.csv"))
    assert (given.colnames, report["channels"]) == (["name", "ra", "dec", "flux_mjy"], 3)
    assert list(given["name"]) == list(true["name"]) and true["flux_mjy"].min() >= 5
    assert 0 < abs(given["dec"] - true["dec"]).mean() < 5 / 3600 and true["modulation"].min() > 0
    assert 4 <= Table.read(report["truth"])["change_mjy"].min() <= 80
    before = first.read_bytes()
    first.unlink()
    assert cli("simulate", tmp_path, *options).json == report
    assert first.read_bytes() == before


@pytest.mark.parametrize("name", ["catalog.csv", "daily"])
def test_a_users_own_catalogue_or_tree_is_left_alone(cli, tmp_path, name):
    (tmp_path / name).write_bytes(b"mine")
    assert cli("simulate", tmp_path, *CHIME, "--tree").status == 1
    assert contents(tmp_path) == {name: b"mine"}


STREAM = ("--days", 8, "--grid", "ring:64x32", "--snr", 30, 60, "--shape", "gw170817")


def test_streaming_finds_what_the_files_give_and_that_is_the_truth(cli, tmp_path):
    streamed, ingested = tmp_path / "streamed", tmp_path / "ingested"
    report = cli("simulate", streamed, *STREAM, "--survey", "--plain", "--json").json
    cli("simulate", tmp_path / "maps", *STREAM)
    assert cli("ingest", ingested, tmp_path / "maps", "--plain", "--workers", 0).status == 0
    found, expected = (cli("candidates", s, "--json").json for s in (streamed, ingested))
    for key in ("ra", "dec", "ln_lambda"):
        assert [c[key] for c in found] == pytest.approx([c[key] for c in expected], rel=1e-4)
    truth = Table.read(report["truth"])
    places = SkyCoord([c["ra"] for c in found], [c["dec"] for c in found], unit="deg")
    nearest, distance, _ = SkyCoord(truth["ra"], truth["dec"]).match_to_catalog_sky(places)
    assert sorted(nearest) == list(range(len(found)))
    # Near the horizon these rows are 20° apart, so each source is held to its own error.
    assert all(
        d < 2 * found[i]["ra_dec_error"][0] for i, d in zip(nearest, distance.deg, strict=True)
    )
    assert sorted(distance.deg)[len(found) // 2] < 0.5
    assert not list(streamed.glob("ringmap*"))


def test_streaming_again_adds_nothing_and_remembers_the_configuration(cli, tmp_path):
    survey, config = tmp_path / "survey", tmp_path / "short.toml"
    config.write_text("[search]\nwindow_days = 5\n")
    first = cli("simulate", survey, *STREAM, "--survey", "--plain", "--config", config, "--json")
    assert Table.read(first.json["truth"]).meta["window_days"] == 5
    assert cli("simulate", survey, *STREAM, "--survey", "--json").json == first.json
    assert cli("simulate", survey, *STREAM, "--survey", "--seed", 1).status == 1
    (survey / "truth.ecsv").unlink()
    outcome = cli("simulate", survey, *STREAM, "--survey", "--seed", 1)
    assert outcome.status == 1 and "other data" in outcome.err
