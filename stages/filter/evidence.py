"""What is known about the peaks of a filtered plane."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...schemas.base import Bools, Floats, Ints
from ..search.evidence import Evidence
from ..search.localise import Fit
from ..sky.astrometry import unit_vectors
from .filter import Filter
from .locate import SHARES, Located
from .separate import separate
from .sources import UNLISTED

_MIN_LN_ODDS = 0.0
"""A new source must be at least this much likelier than the known ones together."""
_REACH_EL = 0.16
"""No source has a ghost further than this across the rows, apart from its aliases."""


@dataclass(frozen=True)
class FilteredEvidence(Evidence):
    """Of peaks that are sources of their own, with the stronger ones' lobes taken out."""

    filter: Filter
    located: list[Located]

    @staticmethod
    def of(evidence: Evidence, filter: Filter, own: Ints) -> "FilteredEvidence":
        """Of the peaks in the pixels ``own``, less the ghosts. The peaks are strongest first."""
        look, ring = evidence.look, evidence.look.model.geometry.ring
        assert ring is not None
        el, rows = ring.el[ring.row_of(evidence.peaks.pixel)], ring.el[ring.row_of(own)]
        evidence = evidence[
            np.flatnonzero(np.abs(el - el.clip(rows.min(), rows.max())) < _REACH_EL)
        ]
        peaks = evidence.peaks

        def fit(chosen: Ints, pixels: Ints) -> tuple[Floats, Floats]:
            image = evidence[chosen].image(pixels)
            return image.amplitude, image.weight

        given = (
            peaks.pixel,
            peaks.amplitude,
            peaks.snr,
            np.ptp(look.templates[peaks.template], axis=1),
        )
        kept, located = separate(filter, ring, *given, fit, look.threshold_snr)
        found = FilteredEvidence(look, evidence.data, evidence.hits, peaks[kept], filter, located)
        return found[np.flatnonzero(np.isin(found.peaks.pixel, own))]

    def __getitem__(self, chosen: Ints) -> "FilteredEvidence":
        located = [self.located[i] for i in chosen.tolist()]
        return replace(self, peaks=self.peaks[chosen], located=located)

    def _column(self, name: str) -> Floats:
        return np.array([getattr(one, name) for one in self.located])

    @cached_property
    def is_variable(self) -> Bools:
        return self._column("ln_odds") < _MIN_LN_ODDS

    @property
    def peak_snr(self) -> Floats:
        return self._column("peak_snr")

    @property
    def share(self) -> Floats:
        return self._column("share").clip(*SHARES)

    @cached_property
    def fit(self) -> Fit:
        """A known variable is put where its catalogue has it."""
        ra, dec, sources = self._column("ra"), self._column("dec"), self.filter.plan.sources
        variable = np.flatnonzero(self.is_variable)
        rival = self._column("rival")[variable].astype(np.int64)
        listed = sources.row[rival] != UNLISTED
        ra[variable[listed]], dec[variable[listed]] = sources.transits.take(rival[listed])
        return Fit(
            vectors=unit_vectors(np.degrees(ra), np.degrees(dec)),
            covariance=np.degrees(np.degrees(self._column("covariance"))),
            resolved=np.ones(len(self), bool),
            beam_snr=self._column("snr"),
            misfit=self._column("misfit"),
            dof=self._column("dof"),
            response=np.zeros((len(self), 0)),
            amplitude=self._column("amplitude"),
        )
