import json

import numpy as np
import pytest

from slowglow.pipeline.bank.files import load_bank
from slowglow.pipeline.cluster import Cluster
from slowglow.pipeline.offline.compare import CHOICES, changed, compare_choices
from slowglow.pipeline.offline.rate import estimate_rates
from slowglow.pipeline.offline.report import write_report
from slowglow.pipeline.offline.tables import comparison_tables
from slowglow.schemas.offline import RateSettings


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture
def run(cli, cache):
    def with_few_curves(command, *flags, curves=64):
        return cli(command, "--workers", 0, "--cache", cache, "--curves", curves, *flags)

    return with_few_curves


def assert_page(path, row, figures):
    page = path.read_text(encoding="utf-8")
    assert row in page
    for number in figures:
        (figure,) = path.parent.glob(f"figure{number}_*.png")
        assert f"({figure.name})" in page


def test_the_default_survey_is_near_the_papers(run):
    a, b = run("rate", "--json", curves=256).json["models"].values()
    assert a["rate_per_year"] == pytest.approx(893, rel=0.25)
    assert 312 / 2 < b["rate_per_year"] < 312 * 2
    assert a["off_axis_fraction"] == pytest.approx(0.88, abs=0.05)
    assert b["off_axis_fraction"] == pytest.approx(0.98, abs=0.03)
    assert a["table"]["realistic"]["rate_per_year"] == a["rate_per_year"]
    assert a["survey"]["older"] == pytest.approx(5 * a["rate_per_year"], rel=0.03)
    energy = a["distributions"]["e_iso_erg"]
    assert (np.array(energy["detected"]) > energy["intrinsic"]).all()


def test_euclidean_rates_scale_with_noise_distance_sky_and_merger_rate(run):
    def rate(*flags):
        return run("rate", "--json", "--pixels", 10**13, *flags).json["models"]["A"][
            "rate_per_year"
        ]

    deeper = ("--sigma-mjy", 0.0232 / 4, "--max-distance-mpc", 3000)
    assert rate(*deeper, "--sky-fraction", 0.1, "--merger-rate", 98) == pytest.approx(
        rate() * 8 / 5 / 10, rel=1e-3
    )


def test_a_paper_scale_run_agrees_with_the_integral(run):
    simulated, integrated = (
        run("rate", "--json", "--sigma-mjy", 1e-3, *flag).json["models"]["A"]
        for flag in (["--paper-scale"], [])
    )
    error = np.hypot(simulated["rate_per_year_error"], integrated["rate_per_year_error"])
    assert abs(simulated["rate_per_year"] - integrated["rate_per_year"]) < 3 * error
    assert error < 0.2 * integrated["rate_per_year"]


def test_a_survey_that_sees_nothing_says_so(run):
    outcome = run("rate", "--sigma-mjy", 1000, "--days", 3, "--ln-lambda", 10_000)
    assert outcome.status == 0
    assert "none detected" in outcome.out
    assert "sigma_mjy = 1000" in outcome.out


def test_choices_move_the_rate_the_way_they_must(cache):
    names = ("baseline", "--sigma-mjy 0.232", "--days 730", "--cosmology", "--merger-rate 320")
    choices = {name: CHOICES[name] for name in names}
    result = compare_choices(Cluster(workers=0), RateSettings(curves=64), cache, choices)
    same, noisy, longer, expanding, rarer = (result.choices[name]["A"].factor for name in names)
    assert 10**-1.5 < noisy < expanding < same == 1 < longer
    assert rarer == pytest.approx(320 / 980, rel=0.01)
    assert [row[0] for row in comparison_tables(result)[0].rows] == list(names)


def test_choices_are_named_by_the_flags_that_make_them(run):
    names = [name for name in CHOICES if name not in ("baseline", "--engine afterglowpy")]
    settings = RateSettings(curves=32)
    for name in names:
        settings = changed(settings, CHOICES[name])
    printed = run("rate", "--json", *" ".join(names).split(), curves=32).json["settings"]
    assert printed == settings.model_dump(mode="json")


def test_threshold_gives_the_papers_figures_and_the_streaming_ones(run, tmp_path):
    flags = ("--trials", 3000, "--false-alarms-per-year", 0.01, "--report", tmp_path)
    result = run("threshold", "--json", *flags).json
    assert json.loads((tmp_path / "threshold.json").read_text()) == result
    assert_page(tmp_path / "threshold.md", "| Degrees of freedom | 5 |", figures=(1, 2))
    paper, streaming = result["paper"], result["streaming"]
    assert 3 <= paper["n_dof"] <= 7
    assert paper["ln_lambda_threshold_published_dof"] == pytest.approx(18.94, abs=0.01)
    assert sum(paper["noise_trials"]["counts"]) == 3000
    fewer, more = paper["tenfold_dof_rate_change"]["A"]
    assert -0.1 < more < 0 < fewer < 0.1
    one_look = streaming["false_alarms_in_one_look"]
    assert paper["false_alarm_probability"] < one_look < streaming["false_alarms_per_year"] / 20
    assert 2 < streaming["false_alarms_per_year"] < 10
    flags = ("--json", "--streaming-only", "--ln-lambda", streaming["ln_lambda_threshold"])
    assert run("threshold", *flags).json["streaming"]["false_alarms_per_year"] == pytest.approx(
        0.01
    )


def test_a_rate_report_holds_its_tables_and_figures(cache, tmp_path):
    write_report(tmp_path, estimate_rates(Cluster(workers=0), RateSettings(curves=64), cache))
    assert_page(tmp_path / "rate.md", "| Model A: afterglows a year | 893 |", figures=range(3, 8))


def test_bank_builds_for_another_window_frequency_and_match(run, tmp_path):
    flags = ("--window-days", 20, "--frequency-mhz", 1400, "--match", 0.9, "--json")
    result = run("bank", tmp_path / "new" / "bank.npz", *flags, curves=96).json
    bank = load_bank(tmp_path / "new" / "bank.npz")
    assert (bank.window_days, bank.frequency_mhz, bank.min_match) == (20, 1400, 0.9)
    assert len(bank.templates) == result["templates"] < 30
    assert all(kind["share_matched"] > 0.95 for kind in result["fresh_draws"].values())


def test_other_files_are_not_written_over(run, tmp_path):
    notes = tmp_path / "notes.txt"
    notes.write_text("keep")
    for arguments in (("bank", notes), ("bank", notes / "b"), ("rate", "--report", notes)):
        outcome = run(*arguments)
        assert outcome.status == 1
        assert "notes.txt" in outcome.err
    assert notes.read_text() == "keep"


@pytest.mark.parametrize(
    "arguments",
    [
        "rate --sigma-mjy 0",
        "rate --sigma-mjy nan",
        "rate --days 2",
        "rate --merger-rate -1",
        "rate --ln-lambda inf",
        "rate --electron-fraction 1.5",
        "rate --frequency-mhz 6e8",
        "rate --compare --paper-scale",
        "rate --cosmology --paper-scale",
        "threshold --probability 1",
        "threshold --false-alarms-per-year 0",
        "bank --match nan out.npz",
        "bank --frequency-mhz 0.6 out.npz",
        "bank --window-days 2 out.npz",
    ],
)
def test_a_setting_out_of_range_is_a_usage_error_that_names_it(run, arguments):
    outcome = run(*arguments.split())
    assert outcome.status == 2
    assert arguments.split()[1].removeprefix("--") in outcome.err
