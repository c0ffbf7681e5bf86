import pickle
from urllib.parse import unquote

import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import Table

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
