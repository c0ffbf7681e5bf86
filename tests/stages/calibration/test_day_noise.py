"""The noise that a day is given, against the noise that was put in."""

import numpy as np
import pytest
from skies import patch

from slowglow.stages.calibration.noise import measure_noise
from slowglow.stages.sky.geometry import geometry_of

GRID = patch(256, 64)


def measured_sigma(sigma):
    residual = (sigma * np.random.default_rng(0).standard_normal(GRID.shape)).ravel()
    ones = np.ones(GRID.n_pixels)
    noise = measure_noise(geometry_of(GRID), residual, ones, 0 * ones, ones > 0)
    return noise.row[:, None] * noise.column


def test_noisy_rows_and_columns_are_found():
    sigma = np.full(GRID.shape, 2.0)
    sigma[5] *= 4
    sigma[:, 32:64] *= 3
    assert measured_sigma(sigma) == pytest.approx(sigma, rel=0.35)
