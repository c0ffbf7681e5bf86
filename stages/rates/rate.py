"""From the volumes in which jets are found to the paper's rates and distributions."""

from dataclasses import dataclass

import numpy as np

from ...schemas.base import Bools, Floats
from ...schemas.offline import (
    Detection,
    Distribution,
    ModelRate,
    RateSettings,
    SurveyCounts,
    TableEntry,
)
from ..afterglow.model import MAX_AGE_DAYS
from ..afterglow.population import Jets
from .sampling import mean, quantiles, ratio
from .space import Space, not_obscured

MERGER_RATES_PER_GPC3_YEAR = {
    "pessimistic": 250.0,
    "realistic": 980.0,
    "optimistic": 2470.0,
    "upper_limit": 12600.0,
}
_YEAR_DAYS = 365
_SHARES = np.round(np.linspace(0.02, 0.98, 49), 2)


@dataclass(frozen=True)
class Found:
    """A weighted sample of jets, and the volume in Gpc³ in which each is found, by shell."""

    jets: Jets
    weight: Floats
    failed: Bools
    space: Space
    older: Floats
    """Shape ``(n, SHELLS)``: mergers in the five years before the survey."""
    feng: Floats
    """The same by Feng's criterion."""
    new: Floats
    """Mergers during the survey."""


def counts(
    volume_gpc3: Floats, weight: Floats, space: Space, settings: RateSettings, years: float = 1.0
) -> Floats:
    """N = R × sky fraction × ∫ 4πr² P(detection | r) dr, as one term a jet; their mean is N.

    ``years`` of mergers obscure one another, but N stays per year of mergers.
    """
    density = settings.merger_rate_per_gpc3_year * settings.sky_fraction
    return weight * (volume_gpc3 @ not_obscured(space, density * years, settings.pixels)) * density


def summarise(found: Found, settings: RateSettings, population: Jets) -> ModelRate:
    """``population`` is a large unweighted sample, for the intrinsic distributions."""
    terms = counts(found.older, found.weight, found.space, settings)
    rate = mean(terms)
    off_axis = ratio(terms * (found.jets.view_angle_deg > found.jets.jet_angle_deg), terms)
    return ModelRate(
        rate_per_year=rate.value,
        rate_per_year_error=rate.error,
        off_axis_fraction=off_axis.value if off_axis else None,
        off_axis_fraction_error=off_axis.error if off_axis else None,
        table={
            name: _table_entry(found, settings, merger_rate)
            for name, merger_rate in MERGER_RATES_PER_GPC3_YEAR.items()
        },
        survey=_survey_counts(found, settings),
        detection=_detection(found, settings),
        distributions={
            name: Distribution(
                quantile=_SHARES.tolist(),
                intrinsic=quantiles(values, np.ones(len(population)), _SHARES),
                detected=quantiles(getattr(found.jets, name), terms, _SHARES),
            )
            for name, values in vars(population).items()
        },
        curves=len(found.jets),
        failed_curves=int(found.failed.sum()),
    )


def _table_entry(found: Found, settings: RateSettings, merger_rate: float) -> TableEntry:
    settings = settings.model_copy(update={"merger_rate_per_gpc3_year": merger_rate})
    rate, feng = (
        mean(counts(volume, found.weight, found.space, settings))
        for volume in (found.older, found.feng)
    )
    return TableEntry(
        merger_rate_per_gpc3_year=merger_rate,
        rate_per_year=rate.value,
        rate_per_year_error=rate.error,
        feng_rate_per_year=feng.value,
        feng_rate_per_year_error=feng.error,
    )


def _survey_counts(found: Found, settings: RateSettings) -> SurveyCounts:
    before, during = MAX_AGE_DAYS / _YEAR_DAYS, settings.days / _YEAR_DAYS
    older, new = (
        mean(years * counts(volume, found.weight, found.space, settings, before + during))
        for volume, years in ((found.older, before), (found.new, during))
    )
    return SurveyCounts(
        older=older.value, older_error=older.error, new=new.value, new_error=new.error
    )


def _detection(found: Found, settings: RateSettings) -> Detection:
    density = settings.merger_rate_per_gpc3_year * settings.sky_fraction
    clear = not_obscured(found.space, density, settings.pixels)
    likelihood, feng = (
        np.average(volume, axis=0, weights=found.weight) / found.space.shell_volume_gpc3
        for volume in (found.older, found.feng)
    )
    # A simulated shell may by chance hold more sources than its volume would give it.
    return Detection(
        distance_mpc=found.space.distance_mpc.mean(axis=1).tolist(),
        probability=(np.minimum(likelihood, 1) * clear).tolist(),
        feng_probability=(np.minimum(feng, 1) * clear).tolist(),
    )
