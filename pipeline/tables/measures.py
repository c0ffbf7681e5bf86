"""What a catalogue says beyond positions: fluxes, spectra, and which rows are to be counted."""

from collections import Counter
from dataclasses import replace

import numpy as np

from ...schemas.base import Bools, Floats
from ...schemas.catalog import Catalog
from ...schemas.errors import SlowglowError
from ..process.progress import log
from . import surveys
from .fluxes import flux_column, spectral_indices
from .table import Table, squeezed


class Measures:
    """It is given each piece of the table in turn. ``label`` is the column of names."""

    def __init__(self, first: Table, label: str | None) -> None:
        self._path, self._survey = first.path, surveys.recognised(first, label)
        self._flux = flux_column(first, self._survey)
        # Each of a source's Gaussians may carry nothing but the whole source's flux.
        self._repeats = bool(self._flux and label and squeezed(self._flux.name).endswith("source"))
        self._parts: list[tuple[Floats, Floats, Bools, Bools]] = []
        self._flagged: Counter[str] = Counter()
        self._scaled, self._warned = 0, False

    def add(self, table: Table, keep: Bools) -> None:
        """This clears ``keep`` in the rows that a flag rules out."""
        for name, marked in surveys.flagged(table, self._survey).items():
            self._flagged[name] += int((keep & marked).sum())
            keep &= ~marked
        values, index = np.full(len(table), np.nan), spectral_indices(table)
        if self._flux:
            values, problem = self._flux.read(table)
            self._scaled += self._flux.fill(table, values, index)
            if problem and not self._warned:
                log.warning("%s; such fluxes are taken as unknown", problem)
                self._warned = True
        whole, part = surveys.kinds(table, self._survey)
        self._parts.append((values[keep], index[keep], whole[keep], part[keep]))

    def applied(self, places: Catalog) -> Catalog:
        flux_mjy, index, whole, part = map(np.concatenate, zip(*self._parts, strict=True))
        known = index[~np.isnan(index)]
        if inverted := len(known) >= 10 and np.median(known) > 0.3:
            cause = "most spectral indices are positive, as if flux ∝ ν^−α, so none is used"
            log.warning("%s: %s; give α in flux ∝ ν^α", self._path, cause)
        catalog = replace(
            places,
            flux_mjy=flux_mjy,
            freq_mhz=self._flux.freq_mhz if self._flux else None,
            spectral_index=index if len(known) and not inverted else None,
        )
        if whole.any():
            catalog = catalog.take(~part)
        if self._repeats:
            pairs = np.rec.fromarrays([catalog.names, catalog.flux_mjy])
            catalog = catalog.take(np.sort(np.unique(pairs, return_index=True)[1]))
        self._flagged["being part of another"] = len(places) - len(catalog)
        self._report(catalog)
        return catalog

    def _report(self, catalog: Catalog) -> None:
        left_out = ", ".join(f"{n} left out for {why}" for why, n in self._flagged.items() if n)
        if not len(catalog):
            raise SlowglowError(f"{self._path}: no row is left ({left_out}); check those flags")
        said = [f"{len(catalog)} known sources" + f" ({left_out})" * bool(left_out)]
        said.append(self._survey.name or "of no known survey")
        known = catalog.flux_mjy[~np.isnan(catalog.flux_mjy)]
        if flux := self._flux:
            unit = {1: "mJy", 1000: "Jy"}.get(
                round(flux.unit_mjy), f"units of {flux.unit_mjy:g} mJy"
            )
            band = f"at {flux.freq_mhz:g} MHz" if flux.freq_mhz else "in the survey's own band"
            median = f", median {np.median(known):.4g} mJy" if len(known) else ""
            said.append(f"{len(known)} fluxes from {flux.name!r}, in {unit}, {band}{median}")
            if self._scaled:
                message = (
                    "%s: %d rows have no %r, so their fluxes are scaled from other frequencies"
                )
                log.warning(message, self._path, self._scaled, flux.name)
        else:
            said.append("no fluxes")
        if catalog.spectral_index is not None:
            said.append(f"median spectral index {np.nanmedian(catalog.spectral_index):.2f}")
        log.info("%s: %s", self._path, "; ".join(said))
