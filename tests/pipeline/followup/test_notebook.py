import pickle
from urllib.parse import unquote

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import Table
from matplotlib.figure import Figure

from slowglow import Survey


def test_results_are_lists_that_become_tables_with_units(story):
    survey = Survey(story.folder)
    candidates = survey.candidates()
    table = candidates.to_table()
    assert candidates == list(candidates) == pickle.loads(pickle.dumps(candidates))
    assert table["id"].tolist() == [one.id for one in candidates]
    assert table["ra"].quantity.to_value(u.hourangle) == pytest.approx(
        [c.ra / 15 for c in candidates]
    )
    assert (table["peak_flux_mjy"].unit, table["ra_dec_error"].unit) == (u.mJy, u.deg)
    separations = [one.known_source_separation_deg for one in candidates]
    assert table["known_source_separation_deg"].tolist() == separations and None in separations
    nothing = survey.candidates(near=(0, 0), radius_deg=1).to_table()
    assert (len(nothing), nothing.colnames) == (0, table.colnames)

    alerts = survey.alerts().to_table()
    assert alerts["far"].unit == u.Hz and alerts["flux_now_mjy"].unit == u.mJy
    assert alerts["peak_flux_mjy"].tolist() == [alert.peak_flux_mjy for alert in survey.alerts()]
    assert len(survey.days().to_table()) == 70 and survey.search().to_table()["dec"].unit == u.deg


def test_light_curves_plot_themselves(story):
    forced, alert = Survey(story.folder).light_curve(154, 40.5), next(Survey(story.folder).alerts())
    days = forced.plot(Figure().subplots()).lines[0]
    assert days.get_ydata() == pytest.approx(np.array(forced.flux_mjy) - forced.baseline_mjy)
    lines = {line.get_label(): line for line in alert.light_curve.plot(Figure().subplots()).lines}
    assert np.ptp(lines["best template"].get_ydata()) == pytest.approx(
        np.ptp(alert.light_curve.model_mjy)
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", ["csv", "ecsv", "vot", "fits"])
def test_a_light_curve_is_saved_in_each_format(cli, story, tmp_path, suffix):
    file = tmp_path / f"curve.{suffix}"
    curve = cli(
        "lightcurve", story.folder, "--ra", 154, "--dec", 40.5, "--out", file, "--json"
    ).json
    table = Table.read(file)
    assert table["flux_mjy"].tolist() == curve["flux_mjy"]
    assert suffix == "csv" or (table["mjd"].unit, table["sigma_mjy"].unit) == (u.d, u.mJy)


def test_an_alert_stands_alone(cli, ingest, maps, tmp_path):
    (tmp_path / "c.toml").write_text('[followup]\nsite_url = "https://example.org/a"\nsite = true')
    truth = Table.read(maps / "truth.ecsv")
    rows = "".join(
        f"near {i},{ra},{dec + 0.2},40\n" for i, (ra, dec) in enumerate(truth.iterrows("ra", "dec"))
    )
    (tmp_path / "known.csv").write_text(f"name,ra,dec,flux_mjy\n{rows}")
    ingest("--config", tmp_path / "c.toml", "--catalog", tmp_path / "known.csv")
    alert = cli("alerts", tmp_path / "s", "--json").json[0]
    assert alert["instrument"] == "CHIME" and 400 <= min(alert["spectral_band"]) <= 800
    page = unquote(alert["data_archive_page"]).removeprefix("https://example.org/a/")
    assert alert["id"] in (tmp_path / "s/site" / page).read_text()
    near = alert["nearby_sources"][0]
    places = [SkyCoord(one["ra"], one["dec"], unit="deg") for one in (alert, near)]
    assert near["separation_deg"] == pytest.approx(places[0].separation(places[1]).deg)
    assert near["flux_mjy"] == 40 and 0 < near["chance_probability"] < 1
