"""The image bank's match to light curves that its placement never saw, by frequency and cadence.

python benchmarks/image_bank.py [SEED]
"""

import sys
from dataclasses import replace

import numpy as np

from slowglow import Cluster
from slowglow.pipeline.bank.curves import default_cache
from slowglow.pipeline.bank.files import check_bank
from slowglow.pipeline.store.banks import IMAGE_BANK, load_bank


def main(seed):
    bank, cluster = load_bank(IMAGE_BANK), Cluster(workers=0)
    cases = [(name, mhz) for name in bank.atlases for mhz in (70, 185, 1284, 6000, 15_000)]
    cases += [(name, 1000) for name in bank.families if name not in bank.atlases]
    print(f"{len(bank.templates)} templates. For the worst range of start dates, at visits")
    print("1, 7 and 30 days apart: the share matched at 0.97, and the 1st percentile of the match.")
    for name, mhz in cases:
        every = {name: np.ones(len(bank.templates), bool)}
        one, cells = replace(bank, families=every, frequency_mhz=mhz, ladder={}), []
        for days in (1, 7, 30):
            kinds = check_bank(cluster, replace(one, visit_days=days), seed, 256, default_cache())
            share = min(np.mean(match >= 0.97) for match in kinds[name].values())
            low = min(np.quantile(match, 0.01) for match in kinds[name].values())
            cells.append(f"{share:6.1%} {low:.3f}")
        print(f"{name:14}{mhz:6} MHz", *cells, sep="   ", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 201)
