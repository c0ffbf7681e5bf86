"""The survey's copy of its catalogue: columns in order of declination, mapped rather than read."""

from functools import lru_cache
from pathlib import Path

import numpy as np

from ...schemas.catalog import Catalog
from .files import damaged, digest, unpack
from .folder import CATALOGS, Folder
from .ledger import Ledger


def keep_catalog(folder: Folder, catalog: Catalog) -> str:
    """Store the sources, and return their name for ``State.catalog``."""
    order = np.argsort(catalog.dec, kind="stable")
    columns = {name: getattr(catalog, name)[order] for name in ("names", "ra", "dec", "flux_mjy")}
    if catalog.spectral_index is not None:
        columns["spectral_index"] = catalog.spectral_index[order]
    return folder.keep(CATALOGS, columns | {"freq_mhz": np.array([catalog.freq_mhz], float)})


def load_catalog(folder: Folder, name: str) -> Catalog:
    """Read-only, with ``dec`` ascending: a strip of sky is ``take`` of a ``searchsorted`` slice."""
    return _remembered(folder.root, name)


def read_catalog(root: Path, name: str) -> Catalog:
    """As `load_catalog`, but checked afresh."""
    if not (path := root / CATALOGS / name).exists():
        return _from_ledger(root, name)
    columns = unpack(path)
    freq_mhz = columns.pop("freq_mhz").item()
    return Catalog(**columns, freq_mhz=None if np.isnan(freq_mhz) else freq_mhz)


_remembered = lru_cache(maxsize=1)(read_catalog)


def _from_ledger(root: Path, name: str) -> Catalog:
    """Format 1 kept names and positions in a table, under the digest of their text."""
    rows = Ledger(root).catalog()
    if digest([repr(rows).encode()]) != name:
        raise damaged(root / CATALOGS / name, "missing")
    rows.sort(key=lambda row: row[2])
    ra, dec = np.array([row[1:] for row in rows], float).reshape(-1, 2).T
    names = np.array([row[0].encode() for row in rows], np.bytes_)
    return Catalog(names, ra, dec, np.full(len(rows), np.nan))
