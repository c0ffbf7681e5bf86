import numpy as np
from fits_images import noise_mjy

from slowglow.stages.sky.image_noise import local_sigma


def test_the_noise_is_followed_across_a_field_with_sources_and_blanks():
    y, x = np.mgrid[:500, :700]
    sigma = 1 + 3 * (x / 700) ** 2
    flux = sigma * noise_mjy(1, sigma.shape) + 5
    for row, column in np.random.default_rng(2).uniform(0, 500, (60, 2)):
        flux += 300 * 0.5 ** (4 * ((x - column) ** 2 + (y - row) ** 2) / 3.5**2)
    flux[y > 380 + x / 10] = np.nan
    ratio = (local_sigma(flux.astype("f4"), 3.5) / sigma)[np.isfinite(flux)]
    assert abs(ratio.mean() - 1) < 0.03 and ratio.std() < 0.05


def test_a_cut_out_gives_one_level_and_a_constant_none():
    levels = [local_sigma(noise_mjy(seed, (40, 40), 4), 4) for seed in range(40)]
    assert all(np.ptp(level) == 0 for level in levels) and abs(np.mean(levels) - 1) < 0.04
    assert local_sigma(np.ones((40, 40)), 4) is None
