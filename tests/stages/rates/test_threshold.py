import numpy as np
import pytest
from scipy import stats

from slowglow.stages.rates import threshold
from slowglow.stages.rates.trials import noise_ln_lambda
from slowglow.stages.search.false_alarm import unit_shapes

TRIALS = 511 * 1409 * 5


def test_noise_follows_chi_square_with_one_degree_of_freedom():
    ln_lambda = noise_ln_lambda(np.arange(1.0, 41) ** -1.2, 20_001, np.random.default_rng(0))
    assert len(ln_lambda) == 20_001
    assert stats.kstest(2 * ln_lambda, stats.chi2(1).cdf).pvalue > 0.01


@pytest.mark.parametrize("ln_lambda", [19.1, 40, 300])
def test_rare_false_alarms_are_the_chi_square_tail_times_the_trials(ln_lambda):
    expected = -np.expm1(-TRIALS * stats.chi2.sf(2 * ln_lambda, 1))
    probability = float(threshold.false_alarm_probability(ln_lambda, TRIALS))
    assert probability / expected == pytest.approx(1)
    assert threshold.threshold_for(probability, TRIALS) == pytest.approx(ln_lambda)


def test_the_error_of_a_count_is_that_of_simulated_counts():
    counts = np.random.default_rng(0).poisson(900 + 20, 100_000)
    rms = np.sqrt(np.mean((counts / 900 - 1) ** 2))
    assert threshold.fractional_error(900, 20) == pytest.approx(rms, rel=0.01)


def test_the_svd_finds_the_rank_of_a_known_family():
    rng = np.random.default_rng(0)
    curves = rng.standard_normal((5000, 7)) @ rng.standard_normal((7, 365))
    shapes = unit_shapes(curves + 1e-3 * rng.standard_normal(curves.shape))
    singular, ranks = threshold.svd_ranks(shapes, [0.999])
    assert ranks == [7]
    assert singular[:10] == pytest.approx(np.linalg.svd(shapes, compute_uv=False)[:10])
