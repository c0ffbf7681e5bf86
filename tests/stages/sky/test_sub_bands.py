import numpy as np
import pytest

from slowglow.stages.sky import sub_bands
from slowglow.stages.sky.sub_bands import band_of, sub_band_maps


def reference(mhz, flux, weight):
    """One pixel and polarisation, by solving for the coefficients with a Lagrange multiplier."""
    step = (mhz[-1] - mhz[0]) / max(len(mhz) - 1, 1) or 1
    x = (mhz - (mhz[0] + mhz[-1]) / 2) / (step * len(mhz) / 2)
    good = (weight > 0) & np.isfinite(weight) & (np.abs(flux) < 1e30)
    if not good.any():
        return np.nan, np.inf
    variance = np.mean(1 / weight[good])
    noise, cost = variance / len(mhz), variance * np.eye(good.sum())
    for degree, size in ((1, sub_bands.SLOPE_OVER_NOISE), (2, sub_bands.CURVATURE_OVER_NOISE)):
        p = np.polynomial.Legendre.basis(degree)(x)
        cost += size**2 * noise * np.outer(p[good] - p.mean(), p[good] - p.mean())
    a = np.linalg.solve(cost, np.ones(good.sum()))
    a /= a.sum()
    return a @ flux[good], a @ cost @ a


@pytest.mark.parametrize("channels", [3, 8, 37])
@pytest.mark.parametrize("weights", ["rows", "repeated rows", "pixels"])
def test_sub_bands_match_a_direct_solution(channels, weights):
    rng = np.random.default_rng(channels)
    band = band_of(np.linspace(800, 400, channels), 4)
    flux = rng.normal(300, 30, (2, channels, 6, 3))
    weight = rng.uniform(0.2, 3, (2, channels, 6, 3 if weights == "pixels" else 1))
    weight[rng.random(weight.shape) < 0.4] = 0
    weight[0, 1, 2], flux[1, 0, 1, 1], flux[1, 2, 3, 0] = np.nan, np.nan, -1.6375e30
    full = np.broadcast_to(weight, flux.shape)
    got = sub_band_maps(band, flux, weight if weights == "rows" else full.copy())
    expected = np.zeros((2, band.n_sub_bands, 6, 3))
    for at, i, j in np.ndindex(expected.shape[1:]):
        own, mhz = np.equal(band.sub_band, at), np.array(band.channels_of(at))
        xx, yy = (reference(mhz, flux[pol, own, i, j], full[pol, own, i, j]) for pol in (0, 1))
        expected[:, at, i, j] = (xx[0] + yy[0]) / 2, 4 / (xx[1] + yy[1])
    assert got[0].dtype == got[1].dtype == np.float32
    assert np.isfinite(expected[0]).any()
    np.testing.assert_allclose(got, expected, rtol=1e-6)


def test_flags_hardly_move_a_sloping_sky():
    band = band_of(np.linspace(600, 625, 64), 1)
    sky = 300 * (np.array(band.channel_mhz) / 600) ** -2
    flux = np.stack([sky, sky / 2])[..., None]
    weight = np.ones_like(flux)
    weight[0, :20], weight[1] = 0, 3
    weighted = np.average(flux[0], weights=weight[0]) / 2 + flux[1].mean() / 2
    leak = sub_band_maps(band, flux, weight)[0].item() - flux.mean()
    assert abs(leak) < abs(weighted - flux.mean()) / 20


def test_weights_that_change_do_not_move_a_rough_spectrum():
    rng, band = np.random.default_rng(0), band_of(np.linspace(600, 625, 8), 2)
    flux = rng.normal(0, 200, (2, 8, 5))
    got = sub_band_maps(band, flux, rng.uniform(0.5, 2, flux.shape))[0]
    assert got == pytest.approx(flux.reshape(2, 2, 4, 5).mean(axis=(0, 2)), abs=1e-4)


def test_channels_are_grouped_in_even_runs():
    assert band_of([500, 400, 450], 16).sub_band == (0, 1, 2)
    assert band_of([500, 400, 450], 16).channel_mhz == (400, 450, 500)
    assert set(np.bincount(band_of(np.arange(100), 16).sub_band)) == {6, 7}
