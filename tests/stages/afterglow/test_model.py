import numpy as np
import pytest

from slowglow.schemas.afterglow import Physics
from slowglow.stages.afterglow.model import T_DAYS, LightCurves, light_curves
from slowglow.stages.afterglow.population import Jets

P = Physics().electron_index


def curve(energy, density, jet_deg, view_deg, **physics):
    jets = Jets(*np.array([[energy], [density], [jet_deg], [view_deg]], float))
    return light_curves(jets, Physics(**physics))


def slope(curves, first_day, last_day):
    first, last = curves.at(np.array([first_day, last_day]))[0]
    return np.log(last / first) / np.log(last_day / first_day)


@pytest.mark.parametrize(
    ("physics", "days", "expected"),
    [
        ({}, (0.2, 1), 1 / 2),
        ({"frequency_mhz": 1e5, "epsilon_e": 0.003}, (5, 20), -3 * (P - 1) / 4),
    ],
)
def test_a_wide_jet_has_the_slopes_of_a_spherical_blast_wave(physics, days, expected):
    # Sari, Piran & Narayan (1998), below and above the electrons' lowest frequency.
    wide = curve(1e53, 1e-4, 60, 0, profile="top-hat", **physics)
    assert slope(wide, *days) == pytest.approx(expected, abs=0.08)


def test_the_late_spectrum_is_optically_thin_synchrotron():
    low, high = (curve(1e50, 1e-2, 10, 30, frequency_mhz=f).at(1000.0) for f in (600, 6000))
    assert np.log10(high / low) == pytest.approx(-(P - 1) / 2, abs=0.02)


def test_the_model_follows_the_rise_peak_and_fall_of_gw170817():
    # Makhathini et al. (2021): t^0.86±0.04, a peak at 155 days, t^−1.92±0.12, p = 2.168.
    # The jet's parameters were fitted to their radio data, about 0.1 mJy at the peak at 3 GHz.
    physics = {"electron_index": 2.168, "epsilon_e": 0.01, "epsilon_b": 2.2e-3, "spreading": True}
    jet = curve(2.8e52, 0.041, 3.66, 40, frequency_mhz=3000, **physics)
    flux_mjy = jet.at(np.arange(1000.0), distance_mpc=40.7)[0]
    assert slope(jet, 40, 120) == pytest.approx(0.86, abs=2 * 0.04)
    assert slope(jet, 300, 750) == pytest.approx(-1.92, abs=2 * 0.12)
    assert flux_mjy.argmax() == pytest.approx(155, rel=0.15)
    assert flux_mjy.max() == pytest.approx(0.1, rel=0.1)


def test_removing_self_absorption_changes_only_curves_that_were_absorbed():
    def gain(density):
        thin = curve(1e52, density, 10, 20, self_absorption=False)
        return (thin.flux_mjy / curve(1e52, density, 10, 20).flux_mjy)[0]

    assert gain(1e-6) == pytest.approx(1, rel=0.01)
    dense = gain(1.0)
    assert dense[T_DAYS < 100].max() > 10
    assert dense[-1] == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize("profile", ["gaussian", "top-hat", "power-law"])
def test_both_engines_agree_to_a_factor_of_three_while_the_jet_is_fast(profile):
    pytest.importorskip("afterglowpy")
    ours, other = (
        curve(1e52, 1e-3, 10, 5, profile=profile, engine=engine).at(np.array([1.0, 10, 100]))
        for engine in ("vegas", "afterglowpy")
    )
    assert np.abs(np.log(ours / other)).max() < np.log(3)


def test_settings_do_not_claim_absorption_that_afterglowpy_leaves_out():
    assert not Physics(engine="afterglowpy", self_absorption=True).self_absorption


def test_a_jet_that_cannot_be_computed_is_marked_and_has_no_flux():
    jets = Jets(np.array([1e51, -1.0, np.nan]), np.ones(3), np.full(3, 10.0), np.full(3, 20.0))
    curves = light_curves(jets)
    assert curves.failed.tolist() == [False, True, True]
    assert (curves.at(np.array([100.0]))[:, 0] > 0).tolist() == [True, False, False]


def test_curves_are_read_between_and_beyond_the_grid():
    def broken(t):
        return 1 / ((t / 150) ** -2 + (t / 150) ** 1.5)

    curves = LightCurves(np.array([broken(T_DAYS), T_DAYS**3]))
    ages = np.geomspace(0.01, 1e5, 300)
    assert curves.at(ages)[0] == pytest.approx(broken(ages), rel=2e-3)
    assert curves.at(np.array([1e6]))[1, 0] == pytest.approx(T_DAYS[-1] ** 3)
    assert not curves.at(np.array([-5.0, 0.0])).any()


def test_each_curve_takes_its_own_ages_and_distance():
    curves = LightCurves(np.array([T_DAYS, 1 / T_DAYS]))
    flux_mjy = curves.at(np.array([[2.0, 3.0], [4.0, 5.0]]), np.array([100.0, 200.0]))
    assert flux_mjy == pytest.approx(np.array([[2, 3], [1 / 16, 1 / 20]]))
