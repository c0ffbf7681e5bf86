from functools import partial

import numpy as np
import pytest
from astropy.cosmology import Planck18
from scipy import integrate, stats

from slowglow.stages.afterglow.model import T_DAYS, LightCurves
from slowglow.stages.afterglow.population import draw_jets
from slowglow.stages.rates import volume
from slowglow.stages.rates.sampling import favoured_jets, mean, ratio
from slowglow.stages.rates.space import make_space, not_obscured
from slowglow.stages.rates.trials import simulated_volume_gpc3

SIGMA = np.array([0.0232])
RAMP_NORM = np.sqrt(365 * (365**2 - 1) / 12)


def ramps(n, snr_at_100_mpc):
    """Standard candles: a straight line has the same S/N at any age."""
    return LightCurves(np.tile(T_DAYS * snr_at_100_mpc * SIGMA / RAMP_NORM, (n, 1)))


@pytest.mark.parametrize("snr", [10, 300, 3000])
def test_a_standard_candle_fills_the_volume_that_quadrature_gives(snr):
    def shell(r):
        return 4e-9 * np.pi * r**2 * stats.norm.sf(np.sqrt(2 * 19.1) - snr * (100 / r) ** 2)

    expected = integrate.quad(shell, 0, 1500, points=[100, 200, 700])[0]
    found = volume.sensitive_volume_gpc3(ramps(1, snr), np.array([[1.0, 900.0]]))
    assert found == pytest.approx([expected], rel=2e-3)


def test_a_steady_candle_passes_fengs_flux_limit_but_not_the_likelihood_test():
    steady, ages = LightCurves(np.full((1, len(T_DAYS)), 3 * 0.0193 * 25)), np.array([[10.0]])
    peak = volume.window_signal(steady, ages, 365).peak[..., None]
    found = volume.found_volume_gpc3(peak, SIGMA, make_space(1500), volume.passes_feng)
    assert found.sum() == pytest.approx(4 / 3 * np.pi * 0.5**3, rel=0.01)
    assert volume.sensitive_volume_gpc3(steady, ages) < 1e-7


def test_sources_in_simulated_noise_fill_the_integrated_volume():
    curves, ages, space = ramps(600, 600), np.full((600, 10), 100.0), make_space(1500)
    sigmas = volume.northern_sigmas_mjy(0.0232, n=4)
    rng = np.random.default_rng(0)
    simulated = simulated_volume_gpc3(curves, ages, 365, sigmas, space, 19.1, rng).mean(axis=1)
    norm, peak = (a[..., None] for a in volume.window_signal(curves[:1], ages[:1], 365))
    test = partial(volume.detection_probability, ln_lambda_threshold=19.1)
    for found, signal, chance in zip(
        simulated, (norm, peak), (test, volume.passes_feng), strict=True
    ):
        expected = volume.found_volume_gpc3(signal, sigmas, space, chance)[0]
        assert found.cumsum() == pytest.approx(expected.cumsum(), abs=0.04 * expected.sum())


def test_expanding_space_has_astropys_volumes_and_distances():
    space = make_space(float(Planck18.comoving_distance(0.3).value), cosmology=True)
    z = np.linspace(0, 0.3, 200)
    per_z = 4 * np.pi * Planck18.differential_comoving_volume(z).value / 1e9 / (1 + z)
    assert space.volume_gpc3.sum() == pytest.approx(np.trapezoid(per_z, z), rel=1e-3)
    dimming = 1.3 * (100 / Planck18.luminosity_distance(0.3).value) ** 2
    assert space.dimming[-1, -1] == pytest.approx(dimming, rel=3e-3)
    spectrum = space.between_nodes(-0.7 * np.log(space.stretch_nodes))
    assert spectrum == pytest.approx(-0.7 * np.log(space.stretch.mean(axis=1)))


def test_time_dilation_slows_a_light_curve():
    signal = volume.window_signal(ramps(1, 100), np.array([[5.0]]), 365, stretch=2)
    assert signal.norm / SIGMA == pytest.approx(50)


def test_obscuration_counts_every_closer_source():
    closer = 490 * 4 / 3 * np.pi * 1.475**3
    assert not_obscured(make_space(1500), 490, 10_000)[-1] == pytest.approx(
        0.9999**closer, rel=1e-3
    )


def test_favoured_jets_are_unbiased_and_their_errors_are_honest():
    def brightness(jets):
        return (jets.e_iso_erg > 3e51) * (jets.density_cm3 > 0.01) * (jets.view_angle_deg < 40)

    truth = brightness(draw_jets(np.random.default_rng(0), 2_000_000)).mean()
    pulls = []
    for seed in range(40):
        jets, weight = favoured_jets(np.random.default_rng(seed), 256, "A")
        value, error = mean(brightness(jets) * weight)
        pulls.append((value - truth) / error)
    assert abs(np.mean(pulls)) < 0.5
    assert 0.7 < np.std(pulls) < 1.4


def test_errors_cancel_in_a_ratio_of_the_same_draws():
    values = np.random.default_rng(0).random(64)
    assert ratio(3 * values, values) == pytest.approx((3, 0))
    assert ratio(values, 0 * values) is None
