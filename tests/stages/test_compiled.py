import importlib
import pickle
import sys

import numba
import pytest

KERNELS = """
import frozen
from frozen import SCALE, inner
from slowglow.stages.compiled import compiled

@compiled
def outer(x):
    return SCALE * inner(x) + frozen.TABLE[1]
"""
FROZEN = """
import numpy as np
from slowglow.stages.compiled import compiled

SCALE, TABLE = 2.0, np.array([0.0, 100.0])

@compiled
def inner(x):
    return x + 1
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Gives what a freshly imported kernel returns, and whether it came from the disk."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "c"))
    (tmp_path / "kernels.py").write_text(KERNELS)
    (tmp_path / "frozen.py").write_text(FROZEN)

    def run():
        importlib.invalidate_caches()
        kernel = importlib.import_module("kernels").outer
        result = kernel(3.0)
        del sys.modules["kernels"], sys.modules["frozen"]
        return result, bool(kernel.stats.cache_hits)

    assert run() == (108, False)
    return run


def flipped(data):
    at = data.index(b"\x7fELF" if b"\x7fELF" in data else pickle.PROTO) + 70
    return data[:at] + bytes([data[at] ^ 255]) + data[at + 1 :]


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [("nbi", lambda data: b""), ("nbc", lambda data: data[:4096]), ("nbc", flipped)],
)
def test_a_damaged_kernel_is_compiled_and_kept_again(run, tmp_path, suffix, damage):
    for path in tmp_path.glob(f"c/*/*.{suffix}"):
        path.write_bytes(damage(path.read_bytes()))
    assert (run(), run()) == ((108, False), (108, True))


def test_a_cache_that_can_be_neither_read_nor_written_is_done_without(run, tmp_path):
    for path in tmp_path.glob("c/*/*.nb?"):  # unlike a mode, a folder stops root too
        path.unlink()
        path.mkdir()
    assert run() == (108, False)


def test_a_kernel_does_not_outlive_what_it_took_from_another_file(run, tmp_path):
    text = FROZEN
    for old, new, result in [("2.0", "3.0", 112), ("100.0", "200.0", 212), ("+ 1", "+ 2", 215)]:
        (tmp_path / "frozen.py").write_text(text := text.replace(old, new))
        assert run() == (result, False)
