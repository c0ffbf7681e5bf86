"""Efficiency and false alerts on CHIME's test patch, streamed day by day from an empty survey.

python benchmarks/chime_patch.py quiet:55:201 quiet:10:203 --catalog without
python benchmarks/chime_patch.py lively:55:211 lively:30:212 --afterglows 0

Each patch is SKY:DEC:SEED. With --keep, its survey stays in a folder and is scored again at once.
--ingested scores a survey of `slowglow simulate --through-beam` with the same seed and separation.
"""

import argparse
import json
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from slowglow import Cluster, Config, Survey
from slowglow.pipeline.survey.snapshot import Snapshot
from slowglow.pipeline.survey.variables import variables_of
from slowglow.pipeline.survey.writer import Writer
from slowglow.schemas.simulation import AfterglowSettings, ChimeSettings, SkySettings, chime_patch
from slowglow.stages.search.localise import outside_ellipse
from slowglow.stages.search.scoring import true_source
from slowglow.stages.simulation.chime_sky import ChimeSky
from slowglow.stages.simulation.draw import draw_injections
from slowglow.stages.sky.astrometry import unit_vectors

CHANGES = {"quiet": (1, 20), "lively": (4, 80)}
BINS = {"quiet": (0, 3, np.inf), "lively": (0, 8, 20, np.inf)}
TRUE_INDEX = -0.58


def make_sky(options, kind, dec, seed):
    settings = SkySettings(
        chime=ChimeSettings(channels=options.channels, product=options.product),
        grid=chime_patch(dec, options.ra, *options.size),
        sky=kind,
        days=options.days,
        seed=seed,
    )
    afterglows = AfterglowSettings.of_test_patch(
        options.change or CHANGES[kind],
        count=options.afterglows,
        through_beam=True,
        min_separation_beams=options.separation_beams,
    )
    return ChimeSky(settings, draw_injections(settings, afterglows))


def stream(sky, catalogs, chime_order):
    """Into each folder of ``catalogs``.

    CHIME makes the last week first, and then every seventh day, seven times over.
    """
    days = range(sky.settings.days)
    if chime_order:
        days = [*days[-7:], *sorted(days[:-7], key=lambda day: day % 7)]
    with ExitStack() as stack:
        writers = [Writer(path, Config(), Cluster(workers=0), durable=False) for path in catalogs]
        for writer in writers:
            stack.enter_context(closing(writer))
        for day in filter(None, map(sky.day, days if catalogs else ())):
            for writer, catalog in zip(writers, catalogs.values(), strict=True):
                writer.add(day, catalog=catalog)


def afterglows(sky, kind, candidates, alerts):
    """One is found if it was alerted and stands. Every other alerted candidate is false."""
    truth, told = sky.injections, [one for one in candidates if one.n_alerts]
    told.sort(key=lambda one: (one.state == "vetoed", -one.max_ln_lambda))
    found, false = {}, []
    for one, source in zip(told, true_source(told, truth.vectors).tolist(), strict=True):
        if source < 0 or source in found:
            false.append(one)
        else:
            found[source] = one
    retracted = sum(one.state == "vetoed" for one in found.values())
    found = {source: one for source, one in found.items() if one.state != "vetoed"}
    change = np.ptp(truth.flux_mjy, axis=1)
    beamed = change * truth.parameters.get("primary_beam", 1)
    strongest = Counter()
    for alert in alerts:
        strongest[alert.id] = max(strongest[alert.id], alert.ln_lambda)

    def counts(least):
        kept = [source for source, one in found.items() if strongest[one.id] >= least]
        parts = (np.histogram(values, BINS[kind])[0] for values in (beamed[kept], beamed))
        found_of = [f"{some}/{whole}" for some, whole in zip(*parts, strict=True)]
        return [*found_of, sum(strongest[one.id] >= least for one in false)]

    inside = [
        not outside_ellipse(
            unit_vectors(one.ra, one.dec), np.array(one.ra_dec_error), truth.vectors[source]
        )
        for source, one in found.items()
    ]
    return {
        "found by change, then false": {least: counts(least) for least in (0, 30, 50, 100)},
        "retracted afterglows": retracted,
        "false": [(one.pixel, round(one.max_ln_lambda), one.state) for one in false],
        "missed mJy": np.delete(beamed, [*found]).round(1).tolist(),
        "flux over truth": [round(one.peak_flux_mjy / change[i], 2) for i, one in found.items()],
        "inside ellipse": f"{sum(inside)}/{len(inside)}",
        "index pulls": [
            round((one.spectral_index - TRUE_INDEX) / one.spectral_index_error, 2)
            for one in found.values()
            if one.spectral_index_error
        ],
    }


def variables(sky, snapshot):
    """Of the sources on the map above 200 mJy whose flux had an rms above 5% in the run."""
    geometry, sources = snapshot.window.model.geometry, sky.sources
    bright = np.flatnonzero(sources.flux_mjy > 100)
    bright = bright[geometry.pixel_at(geometry.from_icrs(sources.vectors[bright], sky.mjd[0])) >= 0]
    flux = np.array([sky.source_flux_mjy(day)[bright] for day in range(sky.settings.days)])
    true = flux.std(axis=0) / flux.mean(axis=0)
    wanted = (flux.mean(axis=0) > 200) & (true > 0.05)
    listed = {one.name: one.modulation for one in variables_of(snapshot)}
    ratios = [listed.get(f"S{i}", 0) / m for i, m in zip(bright[wanted], true[wanted], strict=True)]
    return {"variables listed": len(listed), "modulation over truth": np.round(ratios, 2).tolist()}


def figures_of(sky, kind, folder):
    survey, snapshot = Survey(folder), Snapshot.of(folder)
    status = survey.status()
    figures = afterglows(sky, kind, snapshot.state.candidates, survey.alerts()) | {
        "noise over thermal": round(status.sigma_mjy / status.raw_sigma_mjy, 2),
        "noise mJy": round(status.sigma_mjy, 3),
        "limit mJy": round(status.afterglow_limit_mjy, 1),
        "stated false a year": round(status.false_alarms_per_year, 2),
        "set aside": status.days_set_aside,
    }
    if kind == "lively" and snapshot.state.catalog:
        figures |= variables(sky, snapshot)
    return figures


def run(job):
    options, patch = job
    (kind, dec, seed), start = patch.split(":"), time.process_time()
    sky, name = make_sky(options, kind, float(dec), int(seed)), patch.replace(":", "_")
    with tempfile.TemporaryDirectory() as scratch:
        folders = {
            given: options.ingested or (options.keep or Path(scratch)) / f"{name}_{given}"
            for given in options.catalog
        }
        catalogs = {"with": sky.catalog(), "without": None}
        new = {path: catalogs[given] for given, path in folders.items() if not path.exists()}
        stream(sky, new, options.chime_order)
        lines = [
            f"{patch} {given} a catalogue {json.dumps(figures_of(sky, kind, path))}"
            for given, path in folders.items()
        ]
    return "\n".join([*lines, f"{time.process_time() - start:.0f} s of CPU"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patches", nargs="+", metavar="SKY:DEC:SEED")
    parser.add_argument("--ra", type=float, default=180.0)
    parser.add_argument("--size", type=int, nargs=2, default=(512, 40))
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--channels", type=int, default=8)
    parser.add_argument("--product", default="ringmap")
    parser.add_argument("--change", type=float, nargs=2, help="mJy, through the primary beam")
    parser.add_argument("--afterglows", type=int, default=30)
    parser.add_argument("--separation-beams", type=float, default=3, help="simulate's is 4")
    parser.add_argument("--catalog", nargs="+", choices=["with", "without"], default=["with"])
    parser.add_argument("--chime-order", action="store_true")
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--ingested", type=Path)
    parser.add_argument("--workers", type=int, default=0)
    options = parser.parse_args()
    with Cluster(workers=options.workers) as cluster:
        for line in cluster.imap(run, [(options, patch) for patch in options.patches]):
            print(line, flush=True)


if __name__ == "__main__":
    main()
