"""The packaged bank's match to light curves that its placement never saw, beside the jet bank's.

python benchmarks/bank.py [SEED]
"""

import sys

import numpy as np

from slowglow import Cluster
from slowglow.pipeline.bank.curves import default_cache
from slowglow.pipeline.bank.files import check_bank
from slowglow.pipeline.store.banks import JET_BANK, load_bank
from slowglow.stages.search.bins import average, partition
from slowglow.stages.search.false_alarm import unit_shapes
from slowglow.stages.simulation.draw import broken_power_law


def main(seed):
    bank, days = load_bank(), np.arange(-364, 1)
    print(f"{len(bank.templates)} templates. Share matched at 0.97, and the worst match:")
    for name, kinds in check_bank(Cluster(workers=0), bank, seed, cache=default_cache()).items():
        shares = ", ".join(f"{kind} {np.mean(m >= 0.97):.2%}" for kind, m in kinds.items())
        worst = min(m.min() for m in kinds.values())
        print(f"{name} ({bank.families[name].sum()}): {shares}; {worst:.3f}")

    rng = np.random.default_rng(seed)
    ages, peaks = rng.uniform(1, 365, (8192, 1)), np.exp(rng.uniform(*np.log([25, 300]), (8192, 1)))
    curves = {
        "GW170817 from every day": broken_power_law(np.arange(1.0, 2191)[:, None] + days, 155.0),
        "stretched to peak at 25 to 300 days": broken_power_law(ages + days, peaks),
        "top hats of 25 to 300 days": 1.0 * (ages + days > 0) * (ages + days < peaks),
    }
    for name, flux in curves.items():
        for label, one in (("packaged", bank), ("jet bank", load_bank(JET_BANK))):
            windows = unit_shapes(flux[np.ptp(flux, axis=1) > 0])
            match = (windows @ unit_shapes(one.templates).T).max(axis=1)
            print(f"{name}, {label}: {np.mean(match >= 0.97):.2%}; {match.min():.3f}")

    shapes, kept = unit_shapes(bank.templates).T, []
    for phase in range(8):
        bins = partition(np.arange(365) + phase, 365)
        kept.append(np.sqrt([b.stop - b.start for b in bins] @ average(shapes, bins) ** 2))
    print("Share of S/N that the screen's bins keep: median, 5th percentile and least")
    print(np.quantile(kept, (0.5, 0.05, 0)).round(3))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 201)
