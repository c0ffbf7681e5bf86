import numpy as np
import pytest

from slowglow import Cluster
from slowglow.pipeline.bank.files import build_bank
from slowglow.pipeline.store.banks import JET_BANK, load_bank, save_bank
from slowglow.schemas.afterglow import Physics
from slowglow.schemas.errors import SlowglowError
from slowglow.stages.afterglow.families import FAMILIES
from slowglow.stages.afterglow.family import Formula
from slowglow.stages.afterglow.model import LightCurves, light_curves
from slowglow.stages.afterglow.population import draw_jets
from slowglow.stages.search.placement import best_matches
from slowglow.stages.search.statistic import ideal_snr, signal_to_noise


@pytest.fixture(scope="module")
def fresh():
    rng = np.random.default_rng(99)
    return LightCurves.concatenate(
        [
            light_curves(draw_jets(rng, 50, model), Physics(spreading=spreading))
            for model in "AB"
            for spreading in (False, True)
        ]
    )


@pytest.fixture
def saved(tmp_path):
    save_bank(load_bank(), tmp_path / "bank")
    return tmp_path / "bank"


def match_of(flux, templates):
    weight = np.ones(flux.shape[1])
    return signal_to_noise(flux, weight, templates).max(axis=1) / ideal_snr(flux, weight)


def matches(bank, curves, oldest_days):
    window = bank.window_days
    ages = np.random.default_rng(0).uniform(1, oldest_days, (len(curves), 10, 1))
    flux = curves.at((ages + np.arange(1 - window, 1)).reshape(len(curves), -1)).reshape(-1, window)
    return match_of(flux / flux.max(axis=1, keepdims=True), bank.templates)


@pytest.mark.parametrize("oldest_days", [30, 365, 6 * 365])
def test_the_default_bank_matches_fresh_afterglows(fresh, oldest_days):
    # One odd curve in 200 is half a per cent, so `slowglow bank` is what measures the 99%.
    assert np.mean(matches(load_bank(), fresh, oldest_days) >= 0.97) > 0.98


@pytest.mark.parametrize("window", [3, 60])
def test_a_shortened_bank_is_smaller_and_still_matches_new_mergers(fresh, window):
    full = load_bank()
    short = full.shortened(window)
    assert short.window_days == window
    assert len(short.templates) == len(short.families["flare"]) < len(full.templates)
    assert np.quantile(matches(short, fresh, window), 0.05) > 0.96
    assert 0 < short.false_alarms.rate(19.1) < full.false_alarms.rate(19.1)


@pytest.mark.parametrize("window", [2, 366])
def test_a_bank_cannot_be_cut_to_an_impossible_window(window):
    with pytest.raises(ValueError, match="3 to 365"):
        load_bank().shortened(window)


@pytest.mark.parametrize("name", [n for n, one in FAMILIES.items() if isinstance(one, Formula)])
def test_each_formula_is_matched_by_its_own_templates(name):
    bank = load_bank()
    own = bank.templates[bank.rows([name])]
    found = best_matches(own, FAMILIES[name], np.random.default_rng(201), 2000)
    assert len(own) < 0.7 * len(bank.templates)
    assert min(np.mean(values >= 0.97) for values in found.values()) > 0.985


def test_gw170817_is_matched_from_every_starting_day():
    # The fit of Makhathini et al. (2021).
    age = np.arange(1.0, 6 * 365)[:, None] + np.arange(-364, 1)
    u = np.maximum(age, 1e-6) / 155
    flux = (1.92 * u ** (-3.6 * 0.86) + 0.86 * u ** (3.6 * 1.92)) ** (-1 / 3.6) * (age > 0)
    assert match_of(flux, load_bank().templates).min() >= 0.97


def test_a_bank_cut_to_some_families_is_smaller_and_knows_only_those():
    whole, steps = (load_bank().shortened(40, names) for names in (None, ["step"]))
    assert list(steps.families) == ["step"]
    assert steps.false_alarms.rate(19.1) < whole.false_alarms.rate(19.1)
    # A step among a cut bank's oldest days is matched less well.
    assert match_of(np.tri(40)[1:20, ::-1], steps.templates).min() > 0.93
    with pytest.raises(SlowglowError, match="no family 'flare'; it has step"):
        steps.rows(["flare"])


def test_a_bank_from_before_families_loads_as_jets():
    bank = load_bank(JET_BANK)
    assert (bank.templates.shape, list(bank.families)) == ((364, 365), ["jet"])
    assert set(bank.atlases) == set(load_bank().atlases)


def test_a_new_family_is_one_formula_and_one_line(monkeypatch):
    def echo(age, delay):
        return np.exp(-age / 4) + np.exp(-((age - delay) ** 2) / 8)

    for name in list(FAMILIES)[::-1]:  # so that they come back in order, which seeds their fits
        monkeypatch.delitem(FAMILIES, name)
    monkeypatch.setitem(FAMILIES, "echo", Formula(echo, ((8, 12),)))
    bank = build_bank(Cluster(workers=0), 30, n_curves=200)
    age = np.arange(15.3, 29)[:, None] + np.arange(-29, 1)
    flux = echo(np.maximum(age, 0), 10) * (age > 0)
    assert list(bank.families) == ["echo"]
    assert match_of(flux, bank.templates).min() > 0.96
    assert match_of(flux, load_bank().templates[:, -30:]).min() < 0.9


def test_a_saved_bank_is_read_back_the_same(saved):
    bank, again = load_bank(), load_bank(saved)
    assert [path.name for path in saved.parent.iterdir()] == ["bank"]
    assert np.array_equal(again.templates, bank.templates)
    assert set(again.families) == set(FAMILIES)
    assert np.array_equal(again.families["bump"], bank.families["bump"])
    assert np.array_equal(again.atlases["jet"].flux_mjy, bank.atlases["jet"].flux_mjy)
    assert again.false_alarms.rate(19.1) == bank.false_alarms.rate(19.1)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: b"ra,dec\n1,2\n",
        lambda data: data[: len(data) // 2],
        lambda data: data[:5000] + bytes([data[5000] ^ 1]) + data[5001:],
    ],
)
def test_a_damaged_file_is_refused_by_name(saved, damage):
    saved.write_bytes(damage(saved.read_bytes()))
    with pytest.raises(SlowglowError, match=r"bank: not a .*`slowglow bank`"):
        load_bank(saved)


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("format", lambda a: a + 2, "another version"),
        ("templates", lambda a: a * np.nan, "NaN"),
        ("templates", np.ones_like, "constant"),
        ("templates", np.ravel, "shape"),
        ("templates", lambda a: a.astype(object), "allow_pickle"),
        ("family_jet", lambda a: a[1:], "differ in length"),
        ("family_jet", np.zeros_like, "no template"),
        ("atlas_jet", np.ravel, "atlas"),
        ("false_alarms_per_pixel_day", np.flip, "does not fall"),
        ("min_match", lambda a: 97 * a, "out of range"),
    ],
)
def test_inconsistent_contents_are_refused(saved, name, change, cause):
    with np.load(saved) as file:
        arrays = dict(file)
    np.savez(saved.with_suffix(".npz"), **arrays | {name: change(arrays[name])})
    with pytest.raises(SlowglowError, match=cause):
        load_bank(saved.with_suffix(".npz"))
