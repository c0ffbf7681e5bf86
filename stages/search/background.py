"""False alarms, counted. Afterglows only add flux, so the same search for dimmings finds the rest.

Whatever passes for a source that dims would as often have passed for one that brightens: variables,
drift and errors of calibration. Their number in the time searched is the rate of false alerts.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...schemas.base import Bools, Floats, Ints
from ...schemas.candidate import Candidate, Detection
from ...schemas.catalog import Catalog
from ..sky.astrometry import unit_vectors, vectors_of
from .localise import outside_ellipse
from .model import YEAR_DAYS, SearchModel, Significance
from .peaks import Places, close_pairs
from .tracking import associate

_MEMORY_DAYS = 730
"""Older dimmings are forgotten, so that the rate follows the telescope."""
_WEEK_DAYS, _YOUTH = 7, 10
"""Dimmings are sought weekly; before first alerts, once the count is this part of its age old."""
_MIN_EXPOSURE_DAYS = 90
"""A first look gathers all that has changed so far, which is no rate."""
_PLAINLY_NEW = 0.6
"""A change by more than this share of the steady flux is no steady source's doing."""
_SHARE_MARGIN = 2.0
"""A dimming matches a candidate whose share is up to this many times its own."""
_CROWD, _CROWD_WEAKER, _CROWD_SMALLER = 2.0, 100.0, 4.0
"""A crowd is this many times the dimmings accepted, down to such parts of the ln Λ and share."""
_CLEAR, _NEW_IN_A_CROWD = 8.0, 1.5
"""Times the ln Λ of its strongest; or this share, as drift can double a variable's fitted flux."""
_UNSEEN, _TAIL = 0.5, 2.0
"""Beyond the strongest dimming, half a one is assumed, falling with this power of ln Λ."""
_VARIABLE_SHARE = 0.5
"""A source with a modulation of 12%, one in a hundred, swings by this share of its flux."""
_MATCH_ELLIPSES = 1.5
_CLEAR_SIGMAS = 4.0


def _shares(found: Sequence[Detection]) -> Floats:
    """The change over the steady flux; 0 where that does not apply."""
    return np.array([one.peak_flux_mjy / (one.steady_mjy or np.inf) for one in found])


@dataclass(frozen=True)
class Background:
    """The dimmings that have passed the vetoes so far. Arrays have one row for each."""

    span_mjd: Floats
    """The first day searched, and the last."""
    vectors: Floats
    resolution_deg: Floats
    ln_lambda: Floats
    share: Floats
    """The highest of each: of ln Λ, and of the change over the steady flux."""
    seen_mjd: Floats
    retracted: Floats = field(default_factory=lambda: np.zeros(0))
    """Unlike the rest: the highest ln Λ of each alert that has proved false. Each variable has a
    new chance every day to outdo the dimmings, so these add to the rate that they give."""

    @staticmethod
    def empty(mjd: float) -> "Background":
        return Background(np.full(2, mjd), np.empty((0, 3)), np.empty((0, 2)), *np.empty((3, 0)))

    @property
    def years(self) -> float:
        return float(np.clip(np.ptp(self.span_mjd), _MIN_EXPOSURE_DAYS, _MEMORY_DAYS) / YEAR_DAYS)

    def is_due(self, mjd: float, first_alerts: bool) -> bool:
        age, idle = mjd - self.span_mjd
        return bool(idle >= (min(_WEEK_DAYS, age / _YOUTH) if first_alerts else _WEEK_DAYS))

    def _near(self, found: Sequence[Detection]) -> tuple[Ints, Ints]:
        theirs = np.array([one.resolution_deg for one in found]).reshape(-1, 2)
        ours = Places(self.vectors, self.resolution_deg)
        return close_pairs(ours, Places(vectors_of(found), theirs), 1.0)[:2]

    def counted(
        self, dimmings: Sequence[Detection], real: Sequence[Detection], mjd: float
    ) -> "Background":
        """With a look's dimmings. One at the place of a ``real`` source is its own shape."""
        today = (
            vectors_of(dimmings),
            np.array([one.resolution_deg for one in dimmings]).reshape(-1, 2),
            np.array([one.ln_lambda for one in dimmings]),
            _shares(dimmings),
            np.full(len(dimmings), mjd),
        )
        old, new = self._near(dimmings)
        np.maximum.at(today[2], new, self.ln_lambda[old])
        np.maximum.at(today[3], new, self.share[old])
        kept = (self.seen_mjd > mjd - _MEMORY_DAYS) & ~np.isin(np.arange(len(self.share)), old)
        _, *rows, _ = vars(self).values()
        rows = [np.concatenate([a[kept], b]) for a, b in zip(rows, today, strict=True)]
        span = np.array([self.span_mjd[0], mjd])
        whole = Background(span, *rows)
        kept = whole.share < _PLAINLY_NEW
        kept[whole._near(real)[0]] = False
        return Background(span, *(values[kept] for values in rows))

    def with_retractions(self, known: Sequence[Candidate]) -> "Background":
        since = self.span_mjd[1] - _MEMORY_DAYS
        false = [c for c in known if c.n_alerts and c.state == "vetoed" and c.trigger_mjd > since]
        return replace(self, retracted=np.array([one.max_ln_lambda for one in false]))

    def is_commonplace(self, ln_lambda: Floats, share: Floats, accepted_per_year: float) -> Bools:
        """Whether dimmings as strong, and of about as large a share, come more often.

        In a crowd of variables, each has a new chance every day to outdo the few strongest. So
        there a source must be well clear of them all.
        """

        def matched(weaker: float, smaller: float) -> Ints:
            pairs = zip((ln_lambda / weaker).tolist(), (share / smaller).tolist(), strict=True)
            return np.array([np.sum((self.ln_lambda >= a) & (self.share >= b)) for a, b in pairs])

        allowed = accepted_per_year * max(self.years, 1)
        crowd = (share > 0) & (matched(_CROWD_WEAKER, _CROWD_SMALLER) > _CROWD * allowed)
        crowd &= (matched(_CLEAR, _CROWD_SMALLER) > 0) & (share < _NEW_IN_A_CROWD)
        return np.asarray(crowd | ((matched(1, _SHARE_MARGIN) > allowed) & (share < _PLAINLY_NEW)))

    def per_year(self, ln_lambda: float, threshold: float, accepted_per_year: float) -> float:
        """How often a false alert as strong as this gets past every veto."""
        stronger = self.ln_lambda >= ln_lambda
        common = self.is_commonplace(
            self.ln_lambda[stronger], self.share[stronger], accepted_per_year
        )
        unseen = _UNSEEN / max(self.years, 1) * min(threshold / max(ln_lambda, 1), 1) ** _TAIL
        count = np.count_nonzero(~common) + np.count_nonzero(self.retracted >= ln_lambda)
        return float(count / self.years + unseen)


@dataclass(frozen=True)
class Counted(Significance):
    """Adds the background's rate to that of white noise."""

    background: Background

    def per_year(self, ln_lambda: float) -> float:
        accepted = self.config.alerts.max_false_per_year
        counted = self.background.per_year(ln_lambda, self.threshold, accepted)
        return super().per_year(ln_lambda) + counted

    def alerted_above(self) -> float:
        """Where the dimmings stop being commonplace, for the least share of the steady flux."""
        allowed = int(self.config.alerts.max_false_per_year * max(self.background.years, 1))
        refused = np.sort(self.background.ln_lambda)[::-1][allowed:]
        return float(np.max(refused, initial=self.threshold))


def true_dimmings(dimmings: Sequence[Detection], brightening: Floats) -> list[Detection]:
    """Those that no brightening in their pixel, of this ln Λ, beats."""
    pairs = zip(dimmings, brightening.tolist(), strict=True)
    return [one for one, rival in pairs if one.ln_lambda > rival]


def real_sources(
    found: Sequence[Detection], dimmings: Sequence[Detection], known: Sequence[Candidate]
) -> list[Detection]:
    """Those whose own shape may pass for a dimming, as one afterglow in six does.

    They are the alerted ones. Faults and variables give at least one `true_dimmings` for every two
    brightenings, so where there are clearly fewer, as in a campaign, all brightenings count. Or
    afterglows that came together would make each other commonplace.
    """
    alerted: list[Detection] = [one for one in known if one.n_alerts and one.state != "vetoed"]
    n = len(brightenings := [one for one in found if not one.vetoes])
    if len(dimmings) < min(n / 3, (n - _CLEAR_SIGMAS * np.sqrt(n)) / 2):
        return alerted + brightenings
    return alerted


def _is_listed_variable(found: Sequence[Detection], catalog: Catalog) -> Bools:
    """Whether a catalogued source lies in each one's ellipse, bright enough to change so much."""
    result = np.zeros(len(found), bool)
    for i, one in enumerate(found):
        ellipse = np.array(one.ra_dec_error) * [_MATCH_ELLIPSES, _MATCH_ELLIPSES, 1]
        ellipse[:2] = np.minimum(
            np.hypot(ellipse[:2], min(one.resolution_deg) / 10), max(one.resolution_deg)
        )
        rows = np.arange(*np.searchsorted(catalog.dec, one.dec + ellipse[0] * np.array([-1, 1])))
        rows = rows[_VARIABLE_SHARE * catalog.flux_mjy[rows] > one.peak_flux_mjy]
        there = unit_vectors(catalog.ra[rows], catalog.dec[rows])
        result[i] = not outside_ellipse(unit_vectors(one.ra, one.dec), ellipse, there).all()
    return result


def _with_veto(found: Sequence[Detection], failed: Bools, name: str) -> list[Detection]:
    return [
        one.model_copy(update={"vetoes": (*one.vetoes, name)}) if bad else one
        for one, bad in zip(found, failed.tolist(), strict=True)
    ]


def with_listed_variables(
    model: SearchModel, found: Sequence[Detection], catalog: Catalog | None
) -> list[Detection]:
    """`known_variable` for a search without a filter, which has only places and fluxes to go by."""
    if catalog is None or model.filters or not model.applies("known_variable"):
        return list(found)
    return _with_veto(found, _is_listed_variable(found, catalog), "known_variable")


def unalerted(found: Sequence[Detection], known: Sequence[Candidate]) -> Bools:
    """Which detections would be first alerts."""
    result = np.array([not one.vetoes for one in found], bool)
    result[[new for old, new in associate(found, known).items() if known[old].n_alerts]] = False
    return result


def vetted(
    model: SearchModel, found: Sequence[Detection], new: Bools, background: Background | None
) -> list[Detection]:
    """With `commonplace` on those of the ``new`` that the background matches too often.

    A source that has been alerted is never retracted for this as it fades.
    """
    if background is None or not model.applies("commonplace"):
        return list(found)
    failed, chosen = new.copy(), [one for one, wanted in zip(found, new, strict=True) if wanted]
    ln_lambda, accepted = (
        np.array([one.ln_lambda for one in chosen]),
        model.config.alerts.max_false_per_year,
    )
    failed[new] = background.is_commonplace(ln_lambda, _shares(chosen), accepted)
    return _with_veto(found, failed, "commonplace")
