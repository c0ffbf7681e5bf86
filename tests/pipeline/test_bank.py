import numpy as np
import pytest

from slowglow.pipeline.bank.files import load_bank, save_bank
from slowglow.schemas.errors import SlowglowError
from slowglow.stages.afterglow.model import LightCurves, light_curves
from slowglow.stages.afterglow.population import draw_jets
from slowglow.stages.search.statistic import ideal_snr, signal_to_noise


@pytest.fixture(scope="module")
def fresh():
    rng = np.random.default_rng(99)
    return LightCurves.concatenate([light_curves(draw_jets(rng, 100, model)) for model in "AB"])


@pytest.fixture
def saved(tmp_path):
    save_bank(load_bank(), tmp_path / "bank")
    return tmp_path / "bank"


def matches(bank, curves, oldest_days):
    window = bank.window_days
    ages = np.random.default_rng(0).uniform(1, oldest_days, (len(curves), 10, 1))
    flux = curves.at((ages + np.arange(1 - window, 1)).reshape(len(curves), -1)).reshape(-1, window)
    flux /= flux.max(axis=1, keepdims=True)
    weight = np.ones(window)
    return signal_to_noise(flux, weight, bank.templates).max(axis=1) / ideal_snr(flux, weight)


@pytest.mark.parametrize("oldest_days", [30, 365, 6 * 365])
def test_the_default_bank_matches_fresh_afterglows(fresh, oldest_days):
    # One odd curve in 200 is half a per cent, so `slowglow bank` is what measures the 99%.
    assert np.mean(matches(load_bank(), fresh, oldest_days) >= 0.97) > 0.98


@pytest.mark.parametrize("window", [3, 60])
def test_a_shortened_bank_is_smaller_and_still_matches_new_mergers(fresh, window):
    full = load_bank()
    short = full.shortened(window)
    assert short.window_days == window
    assert len(short.templates) == len(short.future) == len(short.age_days) < len(full.templates)
    assert np.quantile(matches(short, fresh, window), 0.05) > 0.96
    assert 0 < short.false_alarms.rate(19.1) < full.false_alarms.rate(19.1)


@pytest.mark.parametrize("window", [2, 366])
def test_a_bank_cannot_be_cut_to_an_impossible_window(window):
    with pytest.raises(ValueError, match="3 to 365"):
        load_bank().shortened(window)


def test_templates_begin_at_their_merger_and_run_on_into_the_future():
    bank = load_bank()
    days_lit = np.minimum(np.ceil(bank.age_days), 365)
    assert ((bank.templates > 0).sum(axis=1) == days_lit).all()
    settled = bank.age_days > 100
    assert bank.future[settled, 0] == pytest.approx(bank.templates[settled, -1], rel=0.04)


def test_a_saved_bank_is_read_back_the_same(saved):
    bank, again = load_bank(), load_bank(saved)
    assert [path.name for path in saved.parent.iterdir()] == ["bank"]
    assert np.array_equal(again.templates, bank.templates)
    assert np.array_equal(again.future, bank.future)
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
        ("format", lambda a: a + 1, "another version"),
        ("templates", lambda a: a * np.nan, "NaN"),
        ("templates", np.ones_like, "constant"),
        ("templates", np.ravel, "shape"),
        ("templates", lambda a: a.astype(object), "allow_pickle"),
        ("age_days", lambda a: a[1:], "differ in length"),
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
