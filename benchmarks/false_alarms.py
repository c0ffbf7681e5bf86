"""The default bank's predicted false-alarm rate against brute-force daily searches of noise.

python benchmarks/false_alarms.py [PIXELS]
"""

import math
import sys

import numpy as np

from slowglow.pipeline.bank.files import load_bank
from slowglow.stages.search.false_alarm import unit_shapes

DAYS = 3650
LN_LAMBDAS = (10.0, 11.0, 12.0, 13.0)


def main(pixels: int) -> None:
    bank = load_bank()
    window = bank.window_days
    shapes = unit_shapes(bank.templates).astype(np.float32)
    rng = np.random.default_rng(1)
    events = dict.fromkeys(LN_LAMBDAS, 0)
    for _ in range(pixels):
        noise = rng.standard_normal(DAYS + 2 * window - 1, np.float32)
        windows = np.lib.stride_tricks.sliding_window_view(noise, window)
        best = (np.ascontiguousarray(windows) @ shapes.T).max(axis=1)
        for ln_lambda in LN_LAMBDAS:
            # A crossing is new after a quiet window; the first window only establishes that.
            above = np.flatnonzero(best > math.sqrt(2 * ln_lambda))
            events[ln_lambda] += int((np.diff(above, prepend=-1) > window).sum())
    print(f"{pixels} pixels, {DAYS} daily looks each")
    for ln_lambda, count in events.items():
        expected = bank.false_alarms.rate(ln_lambda) * pixels * DAYS
        print(f"ln Λ {ln_lambda:g}: {count} counted, {expected:.0f} predicted")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2400)
