import numpy as np
import pytest

from slowglow.stages.afterglow.population import draw_jets


@pytest.mark.parametrize(("model", "angles"), [("A", (6, 18, 30)), ("B", (3, 6, 8))])
def test_jets_follow_their_model_and_are_seen_from_any_direction(model, angles):
    jets = draw_jets(np.random.default_rng(0), 50_000, model)
    assert np.quantile(jets.jet_angle_deg, (0, 0.5, 1)) == pytest.approx(angles, rel=0.01)
    assert np.mean(jets.view_angle_deg < 60) == pytest.approx(0.5, abs=0.01)
    assert np.log10(np.median(jets.e_iso_erg)) == pytest.approx(51.27, abs=0.02)
    assert np.log10(np.median(jets.density_cm3)) == pytest.approx(-2.53, abs=0.05)


@pytest.mark.parametrize(("correlated", "expected"), [(False, 0), (True, -0.59)])
def test_correlation_leaves_the_densities_alone(correlated, expected):
    jets = draw_jets(np.random.default_rng(0), 50_000, correlated=correlated)
    logs = np.log10([jets.e_iso_erg, jets.density_cm3])
    assert np.corrcoef(logs)[0, 1] == pytest.approx(expected, abs=0.04)
    assert np.quantile(logs[1], (0.1, 0.9)) == pytest.approx((-5.39, -0.34), abs=0.05)
