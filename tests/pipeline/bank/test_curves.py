import numpy as np
import pytest

from slowglow.pipeline.bank.curves import compute_curves, default_cache
from slowglow.pipeline.cluster import Cluster
from slowglow.schemas.afterglow import Physics
from slowglow.schemas.errors import SlowglowError
from slowglow.stages.afterglow.population import draw_jets


@pytest.fixture
def jets():
    return draw_jets(np.random.default_rng(0), 3)


def flux(jets, cache, **physics):
    return compute_curves(Cluster(workers=0), jets, Physics(**physics), cache).flux_mjy


def test_workers_give_the_same_curves(jets, dask_cluster):
    assert np.array_equal(compute_curves(dask_cluster, jets, Physics()).flux_mjy, flux(jets, None))


def test_the_cache_answers_only_for_the_same_jets_and_physics(jets, tmp_path):
    computed = flux(jets, tmp_path)
    (file,) = tmp_path.iterdir()
    np.savez(file, flux_mjy=2 * computed)
    assert np.array_equal(flux(jets, tmp_path), 2 * computed)
    assert np.array_equal(flux(jets[::-1], tmp_path), computed[::-1])
    assert np.array_equal(flux(jets, tmp_path, spreading=True), flux(jets, None, spreading=True))


def test_a_corrupt_cache_is_mended(jets, tmp_path):
    computed = flux(jets, tmp_path)
    (file,) = tmp_path.iterdir()
    intact = file.read_bytes()
    file.write_bytes(intact[:200])
    assert np.array_equal(flux(jets, tmp_path), computed)
    assert file.read_bytes() == intact


def test_a_cache_that_cannot_be_written_is_only_a_warning(jets, tmp_path, caplog):
    (tmp_path / "file").touch()
    assert np.array_equal(flux(jets, tmp_path / "file" / "cache"), flux(jets, None))
    assert "not cached" in caplog.text


def test_failed_curves_are_reported_from_the_cache_too(jets, tmp_path, caplog):
    jets.e_iso_erg[1] = -1
    for _ in range(2):
        assert flux(jets, tmp_path).any(axis=1).tolist() == [True, False, True]
    assert caplog.text.count("1 of 3 light curves failed") == 2
    with pytest.raises(SlowglowError, match="every light curve failed"):
        flux(jets[1:2], tmp_path)


def test_the_cache_follows_xdg(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert default_cache() == tmp_path / "slowglow"
