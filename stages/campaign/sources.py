"""What a campaign injects: a population, a ladder in S/N, or the user's own sources."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.campaign import SHAPES, CampaignSettings, Shape
from ...schemas.simulation import AFTERGLOW_INDEX
from ..afterglow.model import MAX_AGE_DAYS, REFERENCE_MPC, LightCurves
from ..afterglow.population import Jets
from ..rates.volume import Visits, window_signal
from ..simulation.draw import broken_power_law
from ..simulation.injections import Injections
from ..simulation.seeds import log_uniform
from ..sky.astrometry import angles_deg

MAX_DISTANCE_MPC = 1500.0
TABULATED = len(SHAPES)
_FAINTEST_SNR = 3.5
"""At the beam's centre. Fainter sources are as good as never found."""

_TIMES_PER_JET = 32


@dataclass(frozen=True)
class Sources:
    """``columns`` have one value for each injection, and go into the table of results.

    Always there: ``shape`` (an index into `SHAPES`, or `TABULATED`), ``curve`` (into ``jets`` or
    ``tabulated``) and ``merger_day``. Each source has a ``distance_mpc``, a ``wanted_snr`` or a
    ``wanted_change_mjy``, unless it is tabulated.
    """

    columns: dict[str, Floats]
    jets: LightCurves | None = None
    tabulated: Sequence[tuple[Floats, Floats]] = field(default=(), repr=False)
    """Days since the merger, and mJy."""

    def __len__(self) -> int:
        return len(self.columns["shape"])

    def __getitem__(self, which: Ints) -> "Sources":
        return replace(self, columns={name: values[which] for name, values in self.columns.items()})

    def at(self, icrs: Floats, time_days: Floats) -> Injections:
        """At these unit vectors, with an afterglow's spectrum."""
        index = {"spectral_index": np.full(len(self), AFTERGLOW_INDEX)}
        flux_mjy = self.flux_mjy(time_days)
        return Injections(*angles_deg(icrs), flux_mjy, self.columns["merger_day"], index)

    def flux_mjy(self, time_days: Floats) -> Floats:
        """Shape (n, times). Those of a ladder are on an arbitrary scale."""
        columns, curve = self.columns, self.columns["curve"].astype(int)
        age = time_days - columns["merger_day"][:, None]
        flux = np.zeros(age.shape)
        for code in np.unique(columns["shape"]).astype(int).tolist():
            rows = np.flatnonzero(columns["shape"] == code)
            if code == TABULATED:
                for row in rows:
                    times, values = self.tabulated[curve[row]]
                    flux[row] = np.interp(age[row], times, values, left=0, right=0)
            elif SHAPES[code] == "jet":
                assert self.jets is not None
                distance = columns["distance_mpc"][rows] if "distance_mpc" in columns else 100.0
                flux[rows] = self.jets[curve[rows]].at(age[rows], distance)
            else:
                flux[rows] = _simple_curves(
                    SHAPES[code], age[rows], columns["timescale_days"][rows]
                )
        return flux


def _simple_curves(shape: Shape, age_days: Floats, timescale_days: Floats) -> Floats:
    if shape == "gw170817":
        return broken_power_law(age_days, timescale_days[:, None])
    u = np.maximum(age_days, 0) / timescale_days[:, None]
    return np.asarray(
        (u > 0) & (u < 1) if shape == "top_hat" else np.exp(-u) - np.exp(-11 * u), float
    )


def ladder(
    rng: np.random.Generator,
    n: int,
    days: int,
    settings: CampaignSettings,
    jets: LightCurves | None,
) -> Sources:
    """Each shape in turn, log-uniform in ideal S/N or in change, merging early in the run."""
    usable = np.zeros(1, int) if jets is None else np.flatnonzero(~jets.failed)
    shape = np.resize([float(SHAPES.index(name)) for name in settings.shapes], n)
    columns = {
        "shape": shape,
        "curve": rng.choice(usable, n).astype(float),
        "merger_day": rng.uniform(0.03, 0.75, n) * (days - 1),
        "timescale_days": np.where(shape > 0, log_uniform(rng, 25, 300, n), np.nan),
    }
    wanted = "wanted_change_mjy" if settings.change_range_mjy else "wanted_snr"
    columns[wanted] = log_uniform(rng, *(settings.change_range_mjy or settings.snr_range), n)
    return Sources(columns, jets)


def population(
    rng: np.random.Generator,
    n: int,
    days: int,
    sigma_mjy: float,
    jets: Jets,
    curves: LightCurves,
    visits: Visits | None = None,
) -> Sources:
    """Mergers from five years before the run to its end, out to 1500 Mpc.

    Nearly all real ones are far too faint, so jets and times are drawn by the volume in which they
    could be seen, and distances with density ∝ d. ``weight_gpc3_yr`` undoes both: summed over any
    subset, it is that subset's number for a merger rate of 1 per Gpc³ a year. Without ``visits``,
    every day has a map with noise of ``sigma_mjy``.
    """
    span = MAX_AGE_DAYS + days - 1.0
    strata = (
        np.arange(_TIMES_PER_JET) + rng.random((len(curves), _TIMES_PER_JET))
    ) / _TIMES_PER_JET
    merger_day = strata * span - MAX_AGE_DAYS
    # Over the whole run rather than the best window: an upper bound, which is all that is needed.
    snr = window_signal(curves, -merger_day, visits or Visits.daily(days, sigma_mjy)).norm
    reach_mpc = np.minimum(REFERENCE_MPC * np.sqrt(snr / _FAINTEST_SNR), MAX_DISTANCE_MPC).ravel()
    chance = reach_mpc**3 / np.sum(reach_mpc**3)
    pick = rng.choice(len(chance), n, p=chance)
    distance = reach_mpc[pick] * np.sqrt(1 - rng.random(n))
    volume_gpc3 = 2 * np.pi * distance * reach_mpc[pick] ** 2 / 1e9
    curve = pick // _TIMES_PER_JET
    columns = {
        "shape": np.zeros(n),
        "curve": curve.astype(float),
        "merger_day": merger_day.ravel()[pick],
        "distance_mpc": distance,
        **vars(jets[curve]),
        "weight_gpc3_yr": volume_gpc3 * span / 365.25 / (chance[pick] * len(chance) * n),
    }
    return Sources(columns, curves)
