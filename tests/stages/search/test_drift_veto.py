from types import SimpleNamespace

import numpy as np
import pytest
from skies import afterglow

from slowglow.stages.search.statistic import Nuisance
from slowglow.stages.search.vetoes.drift import is_shaped_like_drift

DAYS = np.arange(200)
DRIFT = np.sin(2 * np.pi * DAYS / 365)


@pytest.mark.parametrize(
    ("shape", "vetoed"), [(DRIFT + DAYS / 20_000, True), (afterglow(DAYS, 60, 50), False)]
)
def test_a_change_ten_times_the_prior_is_drift_only_if_it_has_drifts_shape(shape, vetoed):
    flux = 10 * shape[:, None] + np.random.default_rng(0).normal(0, 0.2, (200, 1))
    terms = Nuisance(np.zeros((200, 1)), DRIFT[None, :, None])
    look = SimpleNamespace(
        model=SimpleNamespace(filters=True),
        noise=SimpleNamespace(nuisance=lambda pixels: terms),
        templates=shape[None],
    )
    evidence = SimpleNamespace(
        look=look,
        peaks=SimpleNamespace(pixel=np.array([0]), template=np.array([0])),
        data=SimpleNamespace(curves=lambda pixels: (flux, np.full((200, 1), 25.0))),
    )
    assert is_shaped_like_drift(evidence).tolist() == [vetoed]
