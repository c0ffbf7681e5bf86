import numpy as np
import pytest

from slowglow.schemas import simulation as s
from slowglow.stages.sky.pixels import row_dec_deg


def test_the_sky_chooses_defaults_that_can_each_be_overridden():
    paper, real = s.SkySettings(), s.SkySettings(sky="realistic")
    assert (paper.sigma_mjy, paper.background_mjy, paper.faults) == (0.0232, 2760, set())
    assert (real.sigma_mjy, real.background_mjy, real.faults) == (0.15, 0, s.ALL_FAULTS)
    gains = s.SkySettings(sky="realistic", faults={"gains"}, sigma_mjy=1)
    assert (gains.sigma_mjy, gains.background_mjy, gains.faults) == (1, 2760, {"gains"})
    assert s.SkySettings(faults={"drift"}).faults == {"drift", "sources"}


def test_settings_survive_json():
    settings = s.SkySettings(sky="realistic", grid=s.parse_grid("healpix:8"))
    assert s.SkySettings.model_validate_json(settings.model_dump_json()) == settings


def test_grids_by_name():
    assert s.parse_grid("paper").shape == (511, 1409)
    assert s.parse_grid(" Ring:64X32 ").shape == (32, 64)
    strip = s.parse_grid("strip")
    assert strip.shape == (48, 2048)
    np.testing.assert_allclose(np.diff(strip.el), np.diff(np.linspace(-1, 1, 512))[0])
    assert np.median(row_dec_deg(strip)) == pytest.approx(60, abs=0.01)


def test_faults_by_name():
    assert s.parse_faults("basic, Sun,correlated-rows") == s.BASIC_FAULTS | {
        "sun",
        "correlated_rows",
    }
    assert s.parse_faults("none") == set()
