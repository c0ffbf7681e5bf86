"""Why Model B's rate is below the published one: self-absorption, and the paper's angle argument.

python benchmarks/model_b.py
"""

import numpy as np

from slowglow.pipeline.bank.curves import default_cache
from slowglow.pipeline.cluster import Cluster
from slowglow.pipeline.offline.rate import estimate_rates
from slowglow.schemas.afterglow import Physics
from slowglow.schemas.offline import RateSettings
from slowglow.schemas.simulation import PAPER_SIGMA_MJY
from slowglow.stages.afterglow.model import MAX_AGE_DAYS, light_curves
from slowglow.stages.afterglow.population import jets_at_quantiles
from slowglow.stages.rates.volume import FENG_LIMIT_SIGMAS

DISTANCES_MPC = (300, 750, 1500 / 2 ** (1 / 3))  # the last is the median of the sources


def largest_angles_deg(model: str, physics: Physics) -> list[float]:
    """The widest view from which the median jet's peak passes the flux limit, at each distance."""
    quantiles = np.full((90, 4), 0.5)
    quantiles[:, 3] = 1 - np.cos(np.radians(np.arange(1, 91)))
    jets = jets_at_quantiles(quantiles, model)
    curves, ages = light_curves(jets, physics), np.arange(1.0, MAX_AGE_DAYS + 365)
    limit_mjy = FENG_LIMIT_SIGMAS * PAPER_SIGMA_MJY
    return [
        jets.view_angle_deg[curves.at(ages, distance).max(axis=1) > limit_mjy].max(initial=0)
        for distance in DISTANCES_MPC
    ]


def main() -> None:
    for absorbed in (True, False):
        physics = Physics(self_absorption=absorbed)
        with Cluster() as cluster:
            result = estimate_rates(cluster, RateSettings(physics=physics), default_cache())
        print(f"Self-absorption {'on' if absorbed else 'off'}")
        for name, model in result.models.items():
            print(
                f"  {name}: {model.rate_per_year:.0f} ± {model.rate_per_year_error:.0f} a year, "
                f"Feng {model.table['realistic'].feng_rate_per_year:.0f}, "
                f"{model.off_axis_fraction:.1%} off-axis"
            )
        print(f"  B/A: {result.models['B'].rate_per_year / result.models['A'].rate_per_year:.2f}")
        angles = (largest_angles_deg(model, physics) for model in "AB")
        for distance, a, b in zip(DISTANCES_MPC, *angles, strict=True):
            print(
                f"  θmax at {distance:.0f} Mpc: A {a:.0f}°, B {b:.0f}°, (B/A)² {(b / a) ** 2:.2f}"
            )


if __name__ == "__main__":
    main()
