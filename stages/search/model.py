"""What kind of search a survey runs, decided once from its settings."""

from dataclasses import dataclass

import numpy as np

from ...schemas.band import Band
from ...schemas.config import Config
from ...schemas.grid import Grid
from ..response import Response, response_of
from ..sky.geometry import Geometry
from .bank import Bank

YEAR_DAYS = 365.25
_DAY_S = 86400
_SATURATED_SNR = 1000
"""Above this, gain errors level ρ off across a source's beam, and only flux marks its centre. A
filter's weights hold no such errors."""

_MAX_BACKLOG_DAYS = 10
"""A longer gap releases no more first alerts at once than this many days would."""

_QUOTED_LN_LAMBDA = 10
"""Below this, noise does as well so often that a false-alarm rate says nothing."""


@dataclass(frozen=True)
class SearchModel:
    """The defaults are the paper's search, which takes the maps and the beam at their word."""

    config: Config
    response: Response
    calibrated: bool = False
    """Whether days are calibrated against a running mean, and its drift is fitted out."""
    vetted: bool = False
    guards_floods: bool = False
    shape_error: float = 0.0
    """The share of a source's peak by which its image may differ from the response."""
    saturated_snr: float = np.inf
    """Hits above this are ranked by their flux."""
    band: Band | None = None

    @property
    def geometry(self) -> Geometry:
        return self.response.geometry

    @property
    def filters(self) -> bool:
        """Whether the search runs on the output of a point-source filter."""
        return self.calibrated and self.response.filtered

    def applies(self, veto: str) -> bool:
        """Whether the veto of this name is in force."""
        return self.vetted and veto not in self.config.vetoes.disabled


def search_model(
    grid: Grid, config: Config, band: Band | None = None, product: str | None = None
) -> SearchModel:
    """The one place where ``plain`` is decided."""
    response = response_of(grid, config, band, product)
    if config.plain:
        return SearchModel(config, response)
    return SearchModel(
        config,
        response,
        calibrated=True,
        vetted=True,
        guards_floods=True,
        shape_error=response.shape_error,
        saturated_snr=np.inf if response.filtered else _SATURATED_SNR,
        band=band,
    )


@dataclass(frozen=True)
class Significance:
    """What a value of ln Λ = ρ² / 2 is worth, with this bank on this many pixels of white noise."""

    config: Config
    bank: Bank
    n_pixels: int

    @property
    def threshold(self) -> float:
        """In ln Λ: as set, or where the false alarms come at the rate asked for."""
        if (wanted := self.config.search.false_alarms_per_year) is None:
            return self.config.search.ln_lambda_threshold
        return self.bank.false_alarms.threshold(wanted / YEAR_DAYS / self.n_pixels)

    def per_year(self, ln_lambda: float) -> float:
        """False alarms above ``ln_lambda`` in a year of daily looks."""
        return self.bank.false_alarms.rate(ln_lambda) * self.n_pixels * YEAR_DAYS

    def alerted_above(self) -> float:
        """The ln Λ that a first alert needs."""
        return self.threshold

    def far_hz(self, ln_lambda: float) -> float | None:
        """The same as a rate; None where it is too high to be worth stating."""
        if ln_lambda < min(self.threshold, _QUOTED_LN_LAMBDA):
            return None
        return self.per_year(ln_lambda) / (YEAR_DAYS * _DAY_S)


def snr_of(ln_lambda: float) -> float:
    """ρ = √(2 ln Λ)."""
    return float(np.sqrt(2 * ln_lambda))


def plausible_alerts(per_day: int, mjd: float, searched_mjd: float | None) -> float:
    """How many first alerts are no flood. Days without a search leave a backlog."""
    idle = np.inf if searched_mjd is None else round(mjd - searched_mjd)
    return per_day * float(np.clip(idle, 1, _MAX_BACKLOG_DAYS))
