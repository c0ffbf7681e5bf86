"""Random numbers that do not depend on what else was drawn, or in which order."""

from zlib import crc32

import numpy as np

from ...schemas.base import Floats


def stream(seed: int, purpose: str, index: int = 0) -> np.random.Generator:
    """The generator for one purpose and, by ``index``, one day."""
    key = np.random.SeedSequence(seed, spawn_key=(crc32(purpose.encode()), index))
    return np.random.Generator(np.random.SFC64(key))


def log_uniform(rng: np.random.Generator, low: float, high: float, size: int) -> Floats:
    return np.exp(rng.uniform(np.log(low), np.log(high), size))
