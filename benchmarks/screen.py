"""The screen with and without its gate, on a year of binned noise: CPU time for each pixel."""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from slowglow import Config
from slowglow.pipeline.bank.files import load_bank
from slowglow.pipeline.process.runtime import prepare_process
from slowglow.schemas.grid import PAPER_GRID
from slowglow.stages.search.bins import Sums, partition, stack
from slowglow.stages.search.look import Look
from slowglow.stages.search.model import search_model
from slowglow.stages.search.nuisance import Priors, Systematics, White, sky_motion
from slowglow.stages.search.screen import scan, screen

PIXELS = 32_768


def microseconds(work):
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times) / PIXELS * 1e6


def compare(label, look, weight, rng):
    pixels = np.arange(PIXELS)
    bins = list(map(Sums, rng.normal(size=weight.shape) / weight**0.5, weight.astype(np.float32)))
    gated = microseconds(lambda: screen(look, pixels, bins))
    whole = microseconds(
        lambda: scan(pixels, stack(bins)[0], look.binned_noise, look.binned_templates)
    )
    print(f"{label:24}{gated:5.1f} µs against {whole:5.1f}: {whole / gated:.1f}× faster")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bank", type=Path)
    prepare_process()
    bank, rng = load_bank(parser.parse_args().bank), np.random.default_rng(201)
    days, model = np.arange(bank.window_days), search_model(PAPER_GRID, Config())
    mjd, bins = 60000.0 + days, partition(days, len(days))
    look = Look(model, bank, bank.templates, days, mjd, bins, White(), 19.1)
    print(f"{len(bank.templates)} templates on {len(bins)} bins")

    even = np.array([[b.stop - b.start] for b in bins]) * np.ones(PIXELS)
    uneven = even * rng.lognormal(0, 0.5, even.shape)
    width = rng.lognormal(4, 2, (6, PIXELS)).astype(np.float32)
    gain = rng.normal(0, 0.005, (len(days), PAPER_GRID.n_ra))
    terms = Systematics(model.response, Priors(0 * width, width), sky_motion(mjd, mjd[-1]), gain)
    compare("Equal weights", look, even, rng)
    compare("Uneven weights", look, uneven, rng)
    compare("And six nuisance terms", replace(look, noise=terms), uneven, rng)


if __name__ == "__main__":
    main()
