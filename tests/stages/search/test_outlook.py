import numpy as np
import pytest

from slowglow.pipeline.bank.files import load_bank
from slowglow.stages.afterglow.model import light_curves
from slowglow.stages.afterglow.population import Jets
from slowglow.stages.search.outlook import describe
from slowglow.stages.search.statistic import Nuisance, Projection, best_matches, ideal_snr
from slowglow.stages.search.trend import Cleaned

BANK = load_bank()
DAYS = np.arange(200.0)


def gamma(age, peak):
    """A shape in no family of the bank, with a peak of 1."""
    u = np.maximum(age, 0) / peak
    return u**2 * np.exp(2 - 2 * u)


def fitted(flux, weight=None, nuisance=None):
    """From light curves of shape (pixels, days)."""
    flux = np.atleast_2d(flux).T
    weight = np.ones_like(flux) if weight is None else np.atleast_2d(weight).T
    projection, templates = Projection(flux, weight, nuisance), BANK.templates[:, -len(flux) :]
    found = best_matches(np.arange(flux.shape[1]), projection, templates)
    return projection, templates[found.template].T * found.amplitude


def outlooks(flux, weight=None, nuisance=None):
    projection, model = fitted(flux, weight, nuisance)
    mjd = np.indices(model.shape)[0] * 1.0
    return [one and one.outlook for one in describe(projection, model, mjd, BANK)]


def sure(flux):
    return Cleaned.of(*fitted(flux), np.arange(float(flux.shape[-1]))).sure_trends()


def noise(*shape):
    return 100 + np.random.default_rng(201).standard_normal(shape)


def test_the_outlook_of_a_shape_from_outside_the_bank_is_calibrated():
    rng, n = np.random.default_rng(202), 150
    start, peak = rng.uniform(5, 190, (n, 1)), np.exp(rng.uniform(3, 5.5, (n, 1)))
    true = gamma(np.arange(230) - start, peak)
    true *= (rng.uniform(30, 150, n) / ideal_snr(true[:, :200], np.ones(200)))[:, None]
    found = outlooks(true[:, :200] + noise(n, 200))

    def said(name):
        return np.array([getattr(one, name) for one in found]).T

    (first, last), (low, high) = said("merger_mjd_range"), said("flux_in_30_days_range_mjy")
    assert 0.83 < np.mean((first <= start[:, 0]) & (start[:, 0] <= last)) < 0.99
    assert 0.83 < np.mean((low <= true[:, -1]) & (true[:, -1] <= high)) < 0.99
    assert 0.5 < np.std((said("flux_now_mjy") - true[:, 199]) / said("flux_now_error_mjy")) < 1.4
    assert (said("flux_now_mjy") <= said("peak_flux_mjy")).all()
    change = true[:, 214] - true[:, 184]
    clear = (np.abs(change) > 0.2 * true[:, 199]) & (true[:, 199] > 0.1 * true.max(axis=1))
    assert np.mean((said("trend") == np.where(change > 0, "rising", "fading"))[clear]) > 0.95


def test_a_second_rise_is_told_although_no_family_has_one():
    true = 60 * gamma(DAYS - 20, 15) + 0.6 * np.maximum(DAYS - 170, 0)
    (found,) = outlooks(true + noise(200))
    assert found.trend == "rising"
    assert found.flux_now_mjy == pytest.approx(true[-1], abs=2)
    assert found.flux_in_30_days_mjy > found.flux_now_mjy
    assert found.merger_mjd_range[0] < 20 < found.merger_mjd_range[1] < 25


@pytest.mark.parametrize(
    ("family", "true"),
    [
        ("flare", lambda t: np.exp(-t / 31) - np.exp(-t / 3.3)),
        ("bump", lambda t: (t / 93) ** 2.2 * np.maximum(1 - t / 93, 0) ** 2.7),
        ("power_law", lambda t: (((t + 1e-9) / 45) ** -3.1 + (t / 45) ** 6.9) ** (-1 / 3.6)),
    ],
)
def test_the_refined_fit_recovers_what_the_banks_spacing_loses(family, true):
    flux = true(np.maximum(DAYS - 41.4, 0))
    flux *= 200 / ideal_snr(flux[None], np.ones(200))
    (found,), (_, template) = outlooks(flux), fitted(flux)
    assert (found.family, found.family_margin > 3) == (family, True)
    assert 0.9995 < found.refined_ln_lambda / 20_000 <= 1 + 1e-9
    assert np.var(template) * 100 / 20_000 < 0.999


def test_a_jet_between_those_of_the_atlas_is_fitted():
    jet = light_curves(Jets(*np.array([[3e50], [0.02], [10], [16]], float)))
    flux = jet.at(DAYS - 30)[0]
    (found,) = outlooks(flux * 100 / ideal_snr(flux[None], np.ones(200)))
    assert found.refined_ln_lambda > 0.998 * 5000


def test_drift_is_not_taken_for_a_trend():
    true, drift = 20.0 * (DAYS > 60), np.sin(DAYS / 58)[None, :, None]
    flux = true + 30 * drift.ravel() + noise(200)
    (blind,), (found,) = outlooks(flux), outlooks(flux, None, Nuisance(0 * drift[0], 30 * drift))
    assert (blind.trend, found.trend, found.family) == ("fading", "flat", "step")
    assert found.flux_now_mjy == pytest.approx(20, abs=1)


def test_a_source_older_than_the_data_says_so():
    (found,) = outlooks(50 * ((DAYS + 60) / 60) ** -1.2 + noise(200))
    assert (found.trend, found.began_unseen) == ("fading", True)
    assert found.merger_mjd_range[0] < -30


@pytest.mark.parametrize("days", [1, 2, 3, 5, 40])
@pytest.mark.parametrize("scale", [1, 1e7])
def test_any_light_curve_gives_finite_figures_or_none(days, scale):
    rng = np.random.default_rng(days)
    weight = (rng.random((12, days)) < np.linspace(0, 1, 12)[:, None]) * 1e3
    found = outlooks(scale * rng.standard_normal((12, days)), weight)
    assert found[0] is None
    assert any(found) == (days > 1)
    for one in filter(None, found):
        assert one.merger_mjd_range[0] <= one.merger_mjd_range[1] <= days - 1
        low, high = one.flux_in_30_days_range_mjy
        assert 0 <= low <= one.flux_in_30_days_mjy <= high


def test_a_sure_trend_turns_once_at_the_peak_and_not_for_one_odd_day():
    flux = 12 * gamma(DAYS - 10, 60) + noise(8, 200)
    for history in zip(*(sure(flux[:, :day]) for day in range(20, 200, 2)), strict=True):
        told = [trend for trend in history if trend]
        assert (told[0], told[-1], told) == ("rising", "fading", sorted(told, reverse=True))
    flux[:, 129] += 30
    assert "rising" not in sure(flux[:, :130])


def test_a_source_that_levels_off_is_surely_flat():
    assert sure(40.0 * (DAYS > 50) + noise(200)) == ["flat"]
