import numpy as np
from skies import afterglow

from slowglow.pipeline.bank.files import load_bank
from slowglow.stages.search.outlook import outlook
from slowglow.stages.search.statistic import Projection, anchored, ideal_snr


def test_the_outlook_of_shapes_from_outside_the_bank_is_sane():
    rng, bank, n = np.random.default_rng(0), load_bank(), 300
    merger, rise = rng.uniform(-100, 340, n), np.exp(rng.uniform(np.log(4), np.log(300), n))
    true = np.array([afterglow(np.arange(365), *pair) for pair in zip(merger, rise, strict=True)])
    true *= (np.exp(rng.uniform(2.3, 5, n)) / ideal_snr(true, np.ones(365)))[:, None]
    flux = 100 + true.T + rng.standard_normal((365, n))
    snr, error = Projection(flux, np.ones_like(flux)).filter(anchored(bank.templates))
    found = [outlook(snr[:, i], (snr * error)[:, i], bank, 364.0) for i in range(n)]
    first, last = np.array([one.merger_mjd_range for one in found]).T
    now = np.array([one.flux_now_mjy for one in found])
    assert np.mean((first <= merger) & (merger <= last)) > 0.85
    # Of a source older than the window, only the change is measured.
    assert (now < 1.5 * true.max(axis=1))[merger > 0].all()
