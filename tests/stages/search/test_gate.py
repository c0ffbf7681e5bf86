"""The gate against a full scan in double precision."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from skies import patch

from slowglow import Config
from slowglow.pipeline.bank.files import load_bank
from slowglow.stages.search import screen as screening
from slowglow.stages.search.bins import Sums, average, partition
from slowglow.stages.search.gate import gate
from slowglow.stages.search.look import Look
from slowglow.stages.search.model import search_model
from slowglow.stages.search.nuisance import White
from slowglow.stages.search.statistic import Nuisance, Projection, anchored, reciprocal
from slowglow.stages.search.subspaces import subspaces

BANK = load_bank()
MODEL = search_model(patch(), Config())
seeded = settings(
    derandomize=True, deadline=None, max_examples=12, database=None, phases=[Phase.generate]
)
skies = given(
    seed=st.integers(201, 2**32),
    n_days=st.sampled_from([365, 200, 40, 9, 2]),
    drifts=st.booleans(),
)


@dataclass
class Terms:
    basis: np.ndarray

    def binned(self, bins):
        return Terms(self.basis.astype(np.float32))

    def nuisance(self, pixels, lag=None):
        return Nuisance(3 * self.basis[0][:, pixels], self.basis[..., pixels])


def look_at(n_days, noise=None):
    days = np.arange(n_days) + 3
    templates, bins = BANK.templates[:, -n_days:], partition(days, 365)
    return Look(MODEL, BANK, templates, days, 59000.0 + days, bins, noise or White(), 19.1)


def lengths(look):
    return np.array([b.stop - b.start for b in look.bins])


def hard_sky(seed, n_days, drifts, n=700):
    """Binned sources about the threshold, with gaps, seasons of low weight, outliers and drift."""
    rng, look = np.random.default_rng(seed), look_at(n_days)
    time = average(np.arange(n_days) / 365, look.bins)[:, None]
    shape = (len(time), n)
    weight = lengths(look)[:, None] * rng.lognormal(0, 0.5, shape) * (rng.random(shape) > 0.1)
    season = np.abs(time - rng.random(n)) < rng.uniform(0, 0.25, n)
    weight *= np.where(season, rng.choice([0, 1e-4, 1e-2, 1], n), 1) * 10 ** rng.uniform(-3, 3)
    weight[:, :3] = 0
    sigma = np.sqrt(reciprocal(weight))
    flux = sigma * rng.normal(size=shape) * np.where(rng.random(shape) < 3e-4, 60, 1)
    if drifts:
        east, north = (
            time * rng.normal(size=n) + np.sin(2 * np.pi * time + rng.uniform(0, 7, n))
            for _ in range(2)
        )
        second = [east**2, east * north, north**2, rng.normal(size=shape)]
        basis = np.array([east, north, *0.03 * np.array(second)])
        basis *= np.median(sigma[sigma > 0]) * 10 ** rng.uniform(-1, 2.5, n)
        flux += np.einsum("ktp,kp->tp", basis, rng.normal(size=(6, n))) + 3 * basis[0]
        look = replace(look, noise=Terms(basis))
    nuisance = look.noise.nuisance(np.arange(n))
    signal = anchored(look.binned_templates)[rng.integers(len(look.templates), size=n)].T
    power = Projection(flux, weight, nuisance).fit(signal)[1]
    flux += signal * rng.uniform(3, 9, n) * np.sqrt(reciprocal(power))
    flux -= Projection(flux, weight).mean(flux)
    return look, flux, weight, Projection(flux, weight, nuisance)


def members(bank):
    """The templates as the gate has them."""
    groups = np.split(bank.coefficients.astype(float), bank.starts[1:-1])
    return np.vstack([a.reshape(len(u), -1).T @ u for a, u in zip(groups, bank.basis, strict=True)])


@pytest.mark.parametrize("n_days", [365, 100, 30, 2])
def test_every_template_that_varies_is_in_a_group_to_a_match_of_0_9995(n_days):
    look = look_at(n_days)
    varied = look.binned_templates[np.ptp(look.binned_templates, axis=1) > 0]
    both = anchored(varied), members(subspaces(look.binned_templates, lengths(look)))
    a, b = (np.repeat(values, lengths(look), axis=1) for values in both)
    assert len(a) == len(b)
    assert np.corrcoef(a, b)[: len(a), len(a) :].max(axis=1).min() > 0.9995


@seeded
@skies
def test_the_bound_hides_no_template_that_a_full_scan_finds(seed, n_days, drifts):
    look, flux, weight, exact = hard_sky(seed, n_days, drifts)
    bank = subspaces(look.binned_templates, lengths(look))
    nuisance = look.binned_noise.nuisance(np.arange(flux.shape[1]))
    found = gate(flux.astype(np.float32), weight, nuisance, bank, 5.0)
    assert found.chi_square == pytest.approx(exact.chi_square(exact.residual), rel=0.01, abs=0.01)
    snr, error = exact.filter(members(bank))
    # Single precision cannot hold a template of which the weights and terms leave next to nothing.
    resolved = reciprocal(error**2) > 1e-3 * (weight / lengths(look)[:, None]).max(axis=0)
    best = np.where(resolved, snr, 0).max(axis=0)
    assert (best > 5.05).sum() > 100
    assert (found.snr >= 0.99 * best)[best > 5.05].all()
    assert ((found.snr <= 1.01 * best + 0.05) | ~resolved.all(axis=0)).all()


@seeded
@skies
def test_the_gate_loses_no_pixel_that_is_above_the_threshold(seed, n_days, drifts):
    look, flux, weight, exact = hard_sky(seed, n_days, drifts)
    bins = [Sums(x + 3e6, w.astype(np.float32)) for x, w in zip(flux, weight, strict=True)]
    passed = {}
    for name, limit in (("gated", 0), ("scanned", np.inf)):
        with pytest.MonkeyPatch.context() as patched:
            patched.setattr(screening, "_WORTH_A_GATE", limit)
            passed[name] = screening.screen(look, np.arange(flux.shape[1]), bins)
    snr = exact.filter(anchored(look.binned_templates))[0].max(axis=0)
    assert passed["scanned"][snr >= look.threshold_snr].sum() > 100
    assert (passed["gated"] >= passed["scanned"])[snr >= look.threshold_snr].all()
    assert passed["gated"][snr < 4.5].mean() < 0.02


def noise_bins(look, n, rng):
    weight = lengths(look)[:, None] * np.ones(n, np.float32)
    return rng.normal(size=weight.shape) / weight**0.5, weight.astype(np.float32)


def test_the_gate_spares_nearly_all_noise_the_scan_but_no_restless_pixel():
    look = look_at(365)
    flux, weight = noise_bins(look, 10_000, np.random.default_rng(202))
    flux[:, 9000] = 2 * (-1) ** np.arange(len(flux)) / weight[:, 0] ** 0.5  # like no template
    flux[-1, 9001] = 3e37
    bins = list(map(Sums, flux, weight))
    due = screening._gated(look, np.arange(10_000), bins, 5.28)[1]
    assert due.mean() < 0.01
    assert due[9000] and due[9001]


def test_pixels_just_under_the_limit_are_left_to_the_scan():
    look, shape = look_at(365), look_at(365).binned_templates[:1].T
    flux, weight = noise_bins(look, 500, np.random.default_rng(204))
    flux += 4.5 * shape / Projection(flux, weight.astype(float)).fit(shape + 0 * flux)[1] ** 0.5
    snr = Projection(flux, weight.astype(float)).filter(look.binned_templates)[0].max(axis=0)
    passed, doubtful = screening._gated(look, np.arange(500), list(map(Sums, flux, weight)), 5.28)
    assert passed[snr > 5.4].all()
    assert doubtful[(snr > 4.7) & (snr < 5.2)].mean() > 0.9


def test_pixels_share_their_factors_only_while_their_weights_are_the_same():
    look = look_at(365)
    flux, weight = noise_bins(look, 300, np.random.default_rng(203))
    weight[20:40, 150] = 0
    bank = subspaces(look.binned_templates, lengths(look))
    expected = Projection(flux, weight.astype(float)).filter(members(bank))[0].max(axis=0)
    assert gate(flux, weight, None, bank, 0).snr == pytest.approx(expected, abs=2e-3)


def test_a_bank_that_is_flat_on_the_days_seen_passes_nothing():
    bank = subspaces(np.ones((4, 3)), np.ones(3, int))
    assert not gate(np.eye(3) * 99, np.ones((3, 3)), None, bank, 5).snr.any()
