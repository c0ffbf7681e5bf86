"""Skies on disk, in a form that any version of slowglow can read.

A sky is a folder with ``truth.npz`` and either ``days/`` or ``images/``. The truth has ``ra``,
``dec`` and ``size`` for each afterglow, the ``mjd`` of each map, the ``radius_deg`` of a match, and
``flux_mjy`` of shape (afterglows, maps). It may have more; see `skies.py`.
"""

import hashlib
import os
import pickle
import shutil
import tempfile
from pathlib import Path

import numpy as np
from numcodecs import Zstd

import slowglow

_NOT_SEARCHING = {"simulation", "campaign", "__pycache__"}


def code_digest():
    """Of the package that is imported, wherever it lies, apart from its simulators."""
    root, digest = Path(slowglow.__file__).parent, hashlib.sha256()
    for folder, folders, files in os.walk(root, followlinks=True):
        folders[:] = sorted(set(folders) - _NOT_SEARCHING)
        for path in (Path(folder, name) for name in sorted(files)):
            digest.update(str(path.relative_to(root)).encode() + path.read_bytes())
    return digest.hexdigest()[:12]


def made(path, make):
    """The path, after ``make`` has filled it if need be. It is either whole or absent."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".") as scratch:
            make(draft := Path(scratch, path.name))
            if not path.exists():  # another run may have been quicker
                shutil.move(draft, path)
    return path


def _plain(value):
    if hasattr(value, "model_dump"):
        return {"class": type(value).__name__, **value.model_dump(exclude_defaults=True)}
    return value.astype(np.float32) if isinstance(value, np.ndarray) else value


def write_days(folder, days):
    (folder / "days").mkdir(parents=True)
    for number, day in enumerate(filter(None, days)):
        fields = {name: _plain(value) for name, value in vars(day).items() if value is not None}
        (folder / "days" / f"{number:04}").write_bytes(Zstd(1).encode(pickle.dumps(fields)))


def read_days(folder):
    for path in sorted((folder / "days").iterdir()):
        fields = pickle.loads(Zstd().decode(path.read_bytes()))
        for name, value in fields.items():
            if isinstance(value, dict):
                fields[name] = getattr(slowglow, value.pop("class"))(**value)
        yield slowglow.DayMap(**fields)
