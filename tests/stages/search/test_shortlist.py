"""The shortlist against trying every template in double precision."""

import numpy as np
import pytest

from slowglow.pipeline.bank.files import load_bank
from slowglow.stages.search.shortlist import Shortlist
from slowglow.stages.search.statistic import Nuisance, Projection, best_matches

BANK = load_bank().templates


@pytest.mark.parametrize(("seed", "n_days", "unit"), [(1, 365, 1), (2, 365, 1e-9), (3, 20, 1e7)])
def test_it_finds_the_same_fit_for_any_brightness_gaps_and_drift(seed, n_days, unit):
    rng, n, templates = np.random.default_rng(seed), 300, BANK[:, -n_days:]
    time, shape = np.linspace(0, 1, n_days)[:, None], (n_days, n)
    weight = rng.lognormal(0, 1, shape) * (rng.random(shape) > 0.2)
    season = np.abs(time - rng.random(n)) < rng.uniform(0, 0.4, n)
    weight *= np.where(season, rng.choice([0, 1e-12, 1e-3, 1], n), 1)
    weight[:, 0], weight[1:, 1] = 0, 0
    east, north = np.sin(2 * np.pi * time + rng.uniform(0, 7, (2, 1, n))) + time
    basis = np.array([east, north, east**2, east * north, north**2]) * 10 ** rng.uniform(-2, 3, n)
    flux = rng.normal(size=shape) + np.einsum("ktp,kp->tp", basis, rng.normal(size=(5, n)))
    flux += templates[rng.integers(len(templates), size=n)].T * 10 ** rng.uniform(-2, 4, n) + 1e5
    terms = Nuisance(0 * flux, basis * unit)
    projection = Projection(flux * unit, weight / unit**2, terms)

    found = Shortlist(templates).best(np.arange(n), projection)
    expected = best_matches(np.arange(n), projection, templates)
    assert found.snr == pytest.approx(expected.snr, rel=1e-7)
    same = found.template == expected.template
    assert same.mean() > 0.9  # in a short window, some templates have one shape
    assert found.amplitude[same] == pytest.approx(expected.amplitude[same], rel=1e-6)
    assert found.snr[:2].tolist() == [0, 0]
