import math

import numpy as np
import pytest

from slowglow.pipeline.bank.files import load_bank
from slowglow.stages.search.false_alarm import false_alarm_curve
from slowglow.stages.search.statistic import signal_to_noise


def tail(ln_lambda):
    return math.erfc(math.sqrt(ln_lambda)) / 2


@pytest.mark.parametrize("ln_lambda", [3, 9, 19.1, 100, 600])
def test_one_look_with_orthogonal_templates_adds_their_gaussian_tails(ln_lambda):
    templates = np.cos(np.outer([1, 2, 3], np.arange(16)) * np.pi / 8)
    curve = false_alarm_curve(templates, draws=600, daily=False)
    expected = -math.expm1(3 * math.log1p(-tail(ln_lambda)))
    assert curve.rate(ln_lambda) / expected == pytest.approx(1, rel=0.02)


def test_a_repeated_template_adds_no_false_alarms():
    ramp = np.arange(20.0)[None]
    once, often = (false_alarm_curve(np.repeat(ramp, n, axis=0), draws=1500) for n in (1, 5))
    assert often.rate(19.1) / once.rate(19.1) == pytest.approx(1, rel=0.1)


def test_the_rate_agrees_with_daily_searches_of_noise():
    window, days, ln_lambda = 24, 1000, 7.5
    bank = load_bank().shortened(window)
    rng = np.random.default_rng(1)
    pixels, events = 500, 0
    for noise in rng.standard_normal((pixels, days + 2 * window - 1)):
        looks = np.lib.stride_tricks.sliding_window_view(noise, window)
        best = signal_to_noise(looks, np.ones(window), bank.templates).max(axis=1)
        above = np.flatnonzero(best > math.sqrt(2 * ln_lambda))
        events += (np.diff(above, prepend=-1) > window).sum()
    expected = bank.false_alarms.rate(ln_lambda) * pixels * days
    assert events > 100
    assert abs(events - expected) < min(3 * math.sqrt(expected), 0.3 * expected)


def test_the_rate_falls_everywhere_and_has_an_inverse():
    curve = load_bank().false_alarms
    rates = [curve.rate(x) for x in np.geomspace(1, 1e16, 400).tolist()]
    assert (np.diff(rates) <= 0).all()
    assert rates[0] < 1 / 365
    assert rates[-1] == 0
    for ln_lambda in (8.5, 19.1, 399, 650):
        assert curve.threshold(curve.rate(ln_lambda)) == pytest.approx(ln_lambda)
