"""False alerts and efficiency on strips with CHIME's faults, streamed from an empty survey.

python benchmarks/realistic_sky.py --faults basic --seeds 201 202 203
python benchmarks/realistic_sky.py --faults basic,sun basic,moon --dec 20 --seeds 201
"""

import argparse
import math
import tempfile
from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np

from slowglow import Beam, Cluster, Config, RingGrid, load_config
from slowglow.pipeline.survey.writer import Writer
from slowglow.schemas.grid import CHIME_LATITUDE_DEG
from slowglow.schemas.simulation import AfterglowSettings, SkySettings, parse_faults
from slowglow.stages.calibration.masks import masked_pixels
from slowglow.stages.search.scoring import true_source
from slowglow.stages.simulation.draw import draw_injections
from slowglow.stages.simulation.sky import Sky
from slowglow.stages.sky.geometry import geometry_of
from slowglow.stages.sky.pixels import from_icrs, pixel_at


def strip(faults, seed, dec=60.0, count=40, chime_beam=False, snr=(15, 100)):
    """2048 × 48 pixels for a year, with a beam of 0.30° × 0.36° unless CHIME's is wanted."""
    el = math.sin(math.radians(dec - CHIME_LATITUDE_DEG))
    settings = SkySettings(
        grid=RingGrid.regular(2048, 48, (el - 47 / 511, el + 47 / 511)),
        beam=Beam() if chime_beam else Beam(ew_deg=0.30, ns_deg=0.36 * math.sqrt(1 - el**2)),
        sky="realistic",
        faults=parse_faults(faults),
        seed=seed,
    )
    afterglows = AfterglowSettings(
        count=count, shape="gw170817", snr_range=snr, min_separation_beams=4
    )
    return Sky(settings, draw_injections(settings, afterglows))


def stream(sky, folder, config):
    """Returns the final state, and the day of each candidate's first alert."""
    first_alert = {}
    with closing(Writer(folder, config, Cluster(workers=0), durable=False)) as writer:
        for number in range(sky.settings.days):
            if (day := sky.day(number)) is not None:
                for alert in writer.add(day).alerts:
                    first_alert.setdefault(alert.id, number)
    return writer.state, first_alert


def unmasked(sky):
    """Afterglows that the default masks hide on fewer than half of the days."""
    grid = sky.settings.grid
    pixels = pixel_at(grid, from_icrs(grid, sky.injections.vectors, np.median(sky.mjd)))
    hidden = [
        masked_pixels(geometry_of(grid), mjd, Config().masks)[pixels]
        for mjd in sky.mjd[::10].tolist()
    ]
    return np.mean(hidden, axis=0) < 0.5


def score(sky, state, first_alert):
    source = true_source(state.candidates, sky.injections.vectors)
    told = [(c, s) for c, s in zip(state.candidates, source, strict=True) if c.n_alerts]
    day = np.full(len(sky.injections), np.inf)
    for candidate, index in told:
        if index >= 0:
            day[index] = min(day[index], first_alert[candidate.id])
    wanted = unmasked(sky)
    return {
        "unmasked": int(wanted.sum()),
        "alerted": int(np.isfinite(day[wanted]).sum()),
        "retracted": sum(c.state == "vetoed" for c, s in told if s >= 0),
        "false": sum(int(s < 0) for _, s in told),
        "held": sum(c.held for c in state.candidates),
        "vetoed": dict(Counter(v for c in state.candidates if not c.n_alerts for v in c.vetoes)),
        "set_aside": sum(day.set_aside is not None for day in state.days),
    }, day[wanted]


def run(job):
    options, faults, seed = job
    sky = strip(faults, seed, options.dec, options.count, options.chime_beam, options.snr)
    results = []
    for plain in (False, True) if options.against_plain else (False,):
        config = load_config(plain=plain, masks={"daytime": options.mask_daytime})
        with tempfile.TemporaryDirectory() as folder:
            results.append(score(sky, *stream(sky, Path(folder), config)))
    figures, day = results[0]
    if options.against_plain:
        both = np.isfinite(day) & np.isfinite(results[1][1])
        figures["plain_alerted"] = results[1][0]["alerted"]
        figures["median_delay_days"] = float(np.median(day[both] - results[1][1][both]))
    return f"{faults} seed {seed}: " + ", ".join(f"{k} {v}" for k, v in figures.items())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", nargs="+", default=["basic"])
    parser.add_argument("--seeds", nargs="+", type=int, default=[201, 202, 203])
    parser.add_argument("--dec", type=float, default=60.0)
    parser.add_argument("--count", type=int, default=40)
    parser.add_argument("--snr", nargs=2, type=float, default=(15, 100))
    parser.add_argument("--chime-beam", action="store_true", help="0.36° × 0.22°: undersampled")
    parser.add_argument("--mask-daytime", action="store_true")
    parser.add_argument("--against-plain", action="store_true", help="use with --faults none")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    jobs = [(options, faults, seed) for faults in options.faults for seed in options.seeds]
    with Cluster(workers=options.workers) as cluster:
        for line in cluster.imap(run, jobs):
            print(line, flush=True)


if __name__ == "__main__":
    main()
