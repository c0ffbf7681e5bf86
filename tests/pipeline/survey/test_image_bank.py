import logging

import numpy as np
import pytest
from fields import Field

from slowglow import Cluster, Survey, load_config
from slowglow.pipeline.bank import files
from slowglow.pipeline.store.banks import IMAGE_BANK, load_bank, save_bank
from slowglow.pipeline.survey.snapshot import Snapshot
from slowglow.schemas.afterglow import Physics
from slowglow.schemas.errors import SlowglowError
from slowglow.stages.afterglow.model import light_curves
from slowglow.stages.afterglow.population import draw_jets
from slowglow.stages.search.placement import best_matches


def created(root, mhz, **search):
    with Survey(root, load_config(plain=True, search=search)) as survey:
        survey.add(Field(mhz=mhz, shape=(16, 16)).visit(0))
    return Snapshot.of(root).window.bank


@pytest.fixture
def builds(monkeypatch):
    """The banks that are built, each with little effort."""
    asked, build = [], files.build_bank

    def quickly(cluster, days, mhz, **options):
        asked.append((days, mhz))
        return build(cluster, days, mhz, n_curves=48, **options)

    monkeypatch.setattr(files, "build_bank", quickly)
    monkeypatch.setattr(files, "_atlases", lambda *_: load_bank().atlases)
    return asked


@pytest.mark.parametrize("mhz", [150, 6000])
def test_the_packaged_bank_matches_fresh_afterglows_at_weekly_visits(mhz):
    rng = np.random.default_rng(99)
    jets = light_curves(draw_jets(rng, 60, "B"), Physics(frequency_mhz=mhz, spreading=True))
    for match in best_matches(load_bank(IMAGE_BANK).templates, jets, rng, 500, 7).values():
        assert np.mean(match >= 0.97) > 0.95


@pytest.mark.parametrize(("mhz", "rung"), [(70, 100), (1284, 1000), (9000, 10_000), (None, 1000)])
def test_images_get_the_packaged_bank_with_their_own_jets(tmp_path, builds, caplog, mhz, rung):
    bank = created(tmp_path, mhz)
    assert (bank.window_days, bank.frequency_mhz) == (1096, pytest.approx(rung))
    wanted = load_bank(IMAGE_BANK).ladder[bank.frequency_mhz]["jet"]
    assert np.array_equal(bank.atlases["jet"].flux_mjy, wanted.flux_mjy)
    assert not builds and not [r for r in caplog.records if r.levelno >= logging.WARNING]
    (path,) = (tmp_path / "banks").iterdir()
    assert np.load(path)["format"] == 2


def test_another_window_and_a_repair_keep_the_frequency(tmp_path, builds, cli):
    created(root := tmp_path / "s", 5000)
    (config := tmp_path / "c.toml").write_text("[search]\nwindow_days = 400\n")
    assert cli("reprocess", root, "--config", config, "--workers", 0).status == 0
    now = Snapshot.of(root)
    before = load_bank(path := now.folder.bank_path(now.state.bank))
    path.unlink()
    assert cli("verify", root, "--repair", "--workers", 0).status == 0
    after = load_bank(path)
    assert (after.window_days, round(after.frequency_mhz)) == (400, 4642) and not builds
    assert np.array_equal(before.templates, after.templates)


@pytest.mark.parametrize(("mhz", "days"), [(40, 30), (3000, 1100)])
def test_beyond_the_packaged_bank_one_is_built(tmp_path, builds, caplog, mhz, days):
    with caplog.at_level(logging.INFO, "slowglow"):
        bank = created(tmp_path, mhz, window_days=days, families=["kilonova"])
    assert builds == [(days, mhz)] == [(bank.window_days, bank.frequency_mhz)]
    assert f"bank for a window of {days} days at {mhz} MHz" in caplog.text
    assert "but the template bank" not in caplog.text


def test_a_bank_for_visits_and_many_frequencies_is_read_back_the_same(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_atlases", lambda *_: load_bank().atlases)
    bank = files.build_bank(
        Cluster(workers=0), 63, 200, n_curves=48, families=["flare"], up_to_mhz=900, visit_days=7
    )
    save_bank(bank, path := tmp_path / "bank.npz")
    again = load_bank(path)
    assert again.templates == pytest.approx(bank.templates, abs=1e-7)
    assert list(again.ladder) == pytest.approx([200, 424.26, 900], rel=1e-4)
    assert [again.serves(mhz) for mhz in (130, 140, 1300, 1400)] == [False, True, True, False]
    arrays = dict(np.load(path))
    for name, value in (("window_days", 90), ("visit_days", 0), ("rungs_mhz", [200.0])):
        np.savez(path, **arrays | {name: value})
        with pytest.raises(SlowglowError, match="not a usable template bank"):
            load_bank(path)
