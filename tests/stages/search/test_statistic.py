import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from skies import SIGMA, paper_ln_lambda

from slowglow.pipeline.bank.files import load_bank
from slowglow.stages.search.bins import Sums, accumulate, average, partition, stack
from slowglow.stages.search.nuisance import White
from slowglow.stages.search.screen import _MARGIN, scan
from slowglow.stages.search.statistic import (
    Nuisance,
    Projection,
    best_matches,
    ideal_snr,
    signal_to_noise,
)

BANK = load_bank().templates
seeded = settings(derandomize=True, deadline=None, max_examples=20, database=None)
seeds = st.integers(0, 2**32)


def ragged(rng, pixels, days=365):
    weight = SIGMA**-2 * rng.lognormal(0, 1, (days, pixels)) * (rng.random((days, pixels)) > 0.3)
    return rng.standard_normal(weight.shape) / np.sqrt(np.where(weight > 0, weight, 1)), weight


@seeded
@given(seeds, st.sampled_from([0.0, 2760.0, 3e6]))
def test_best_match_is_the_papers_equation(seed, level):
    rng = np.random.default_rng(seed)
    flux, weight = ragged(rng, 6)
    flux += level + BANK[rng.integers(len(BANK), size=6)].T * rng.uniform(0, 0.3, 6)
    found = best_matches(np.arange(6), Projection(flux, weight), BANK)
    expected = [paper_ln_lambda(x, w, BANK) for x, w in zip(flux.T, weight.T, strict=True)]
    assert found.ln_lambda == pytest.approx(expected, rel=1e-6)


def test_one_templates_rho_squared_follows_chi_square_in_noise():
    flux, weight = ragged(np.random.default_rng(1), 20_000)
    rho = signal_to_noise(flux.T + 2760, weight.T, BANK[[3, 200]])
    for column in rho.T:
        assert stats.kstest(column**2, stats.chi2(1).cdf).pvalue > 0.01
        assert stats.kstest(column**2, stats.chi2(1.1).cdf).pvalue < 1e-4


def test_a_step_has_the_snr_that_algebra_gives():
    step = np.repeat([0.0, 2.0], 50)[None]
    assert ideal_snr(step, np.array(4.0)) == pytest.approx(20)
    assert signal_to_noise(7 - step, np.array(4.0), step) == pytest.approx(-20)


def test_pixels_with_too_little_data_score_zero():
    weight = np.zeros((365, 2))
    weight[100, 1] = 5
    found = best_matches(np.arange(2), Projection(np.full((365, 2), 9.0), weight), BANK)
    assert found.ln_lambda.tolist() == [0, 0]


@seeded
@given(seeds)
def test_nuisance_terms_equal_generalised_least_squares(seed):
    rng = np.random.default_rng(seed)
    weight = rng.uniform(0.5, 2, (40, 1))
    basis, expected = rng.normal(0, 3, (4, 40, 1)), rng.normal(size=(40, 1))
    flux, templates = rng.normal(5, 2, (40, 1)), rng.random((3, 40))
    inverse = np.linalg.inv(np.diag(1 / weight[:, 0]) + basis[..., 0].T @ basis[..., 0])
    ones = inverse.sum(axis=0)
    inverse -= np.outer(ones, ones) / ones.sum()
    power = np.einsum("it,tu,iu->i", templates, inverse, templates)
    projection = Projection(flux, weight, Nuisance(expected, basis))
    snr, error = projection.filter(templates)
    assert snr[:, 0] == pytest.approx(templates @ inverse @ (flux - expected)[:, 0] / power**0.5)
    assert error[:, 0] == pytest.approx(power**-0.5)
    amplitude, precision = projection.fit(templates[:1].T)
    assert (amplitude[0], precision[0]) == pytest.approx((snr[0, 0] * error[0, 0], power[0]))


@given(st.integers(0, 10_000), st.integers(66, 400))
@seeded
def test_bins_cover_the_window_and_keep_its_ends_single(first, window):
    days = np.arange(first, first + window)
    bins = partition(days, window)
    assert np.concatenate([days[b] for b in bins]).tolist() == days.tolist()
    lengths = [b.stop - b.start for b in bins]
    assert set(lengths) == {1, 8}
    assert 3 <= lengths.index(8) <= 10
    assert 8 <= lengths[::-1].index(8) <= 15
    assert all(days[b.start] % 8 == 0 for b in bins if b.stop - b.start == 8)


def passes(flux, weight):
    bins = partition(np.arange(365), 365)
    sums = stack([accumulate(zip(flux[b], weight[b], strict=True)) for b in bins])[0]
    return (
        scan(np.arange(flux.shape[1]), sums, White(), average(BANK.T, bins).T)
        >= 38.2**0.5 - _MARGIN
    )


def test_the_screen_misses_under_one_in_a_thousand_and_only_near_the_threshold():
    rng, n = np.random.default_rng(202), 8000
    signal = BANK[rng.integers(len(BANK), size=n)]
    flux, weight = ragged(rng, n)
    scale = rng.uniform(5, 9, n) / np.maximum(ideal_snr(signal, weight.T), 1e-30)
    flux += 3e6 + (signal * scale[:, None]).T
    exact = best_matches(np.arange(n), Projection(flux, weight), BANK).ln_lambda
    missed = (exact >= 19.1) & ~passes(flux, weight)
    assert (exact >= 19.1).sum() > 5000
    assert missed.sum() < 1e-3 * (exact >= 19.1).sum()
    assert (exact[missed] < 25).all()


def test_the_screen_lets_almost_no_noise_through():
    flux, weight = ragged(np.random.default_rng(3), 5000)
    assert passes(flux + 3e6, weight).sum() <= 2


def test_overflow_passes_the_screen():
    sums = Sums(np.array([[0], [0], [3e37]], np.float32), np.full((3, 1), 1e10, np.float32))
    assert scan(np.arange(1), sums, White(), BANK[:, -3:])[0] > 1e15
