"""Light curves computed on the cluster and kept between runs."""

import hashlib
import os
from functools import partial
from pathlib import Path

import numpy as np

from ...schemas.afterglow import Physics
from ...schemas.errors import SlowglowError
from ...stages.afterglow.engines import engine_version
from ...stages.afterglow.model import MODEL_VERSION, T_DAYS, LightCurves, light_curves
from ...stages.afterglow.population import Jets
from ..cluster import Cluster
from ..process.progress import log, track
from ..store.npz import read_npz, write_npz

_CHUNK = 64


def default_cache() -> Path:
    base = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return (base if base.is_absolute() else Path("~/.cache").expanduser()) / "slowglow"


def compute_curves(
    cluster: Cluster, jets: Jets, physics: Physics, cache: Path | None = None
) -> LightCurves:
    """One curve a jet, failed ones included. Each chunk is cached under a hash of its inputs."""
    recipe = f"{MODEL_VERSION} {engine_version(physics)} {physics.model_dump_json()}".encode()
    chunks = [jets[start : start + _CHUNK] for start in range(0, len(jets), _CHUNK)]
    names = [_file_name(recipe, chunk) for chunk in chunks]
    parts: dict[int, LightCurves] = {}
    for index, chunk in enumerate(chunks):
        if cache and (part := _read(cache / names[index], len(chunk))):
            parts[index] = part
    missing = [index for index in range(len(chunks)) if index not in parts]
    if missing:
        done = cluster.imap(partial(light_curves, physics=physics), [chunks[i] for i in missing])
        for index, part in zip(missing, track(done, "Light curves", len(missing)), strict=True):
            parts[index] = part
            if cache and not _write(cache / names[index], part):
                cache = None
    curves = LightCurves.concatenate([parts[index] for index in range(len(chunks))])
    if curves.failed.all():
        raise SlowglowError("every light curve failed; try settings nearer the defaults")
    if curves.failed.any():
        log.warning("%d of %d light curves failed", curves.failed.sum(), len(curves))
    return curves


def _file_name(recipe: bytes, jets: Jets) -> str:
    numbers = np.concatenate([T_DAYS, *vars(jets).values()])
    return f"{hashlib.sha256(recipe + numbers.tobytes()).hexdigest()[:32]}.npz"


def _read(path: Path, n: int) -> LightCurves | None:
    try:
        flux_mjy = read_npz(path)["flux_mjy"]
    except (OSError, ValueError, KeyError):
        return None
    return LightCurves(flux_mjy) if flux_mjy.shape == (n, len(T_DAYS)) else None


def _write(path: Path, curves: LightCurves) -> bool:
    try:
        write_npz(path, {"flux_mjy": curves.flux_mjy})
    except OSError as error:
        log.warning("%s: light curves are not cached (%s)", path.parent, error.strerror)
        return False
    return True
