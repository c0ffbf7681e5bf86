"""Sources found, false alerts and the light curves' errors, on every sky that a change must face.

python benchmarks/scoreboard.py --quick
python benchmarks/scoreboard.py quiet lively --seeds 301 302 303
python benchmarks/scoreboard.py lively --set dec=30 afterglows=0 --no-catalog
python benchmarks/scoreboard.py mwa --mwa FOLDER --trap PATH/trap-run

Each sky is streamed into an empty survey with default settings. Skies and finished results are
cached, the latter by a digest of the slowglow that is imported, so a stopped run resumes.

Found       Alerted, and not retracted at the end. CHIME's bins are of the change in mJy.
False       Any other candidate that was ever alerted, for each seed.
Retracted   The afterglows that were alerted and then vetoed. They count among the false.
Stated      The false alerts that `status` expects in a year, summed over the seeds.
Rms         Of the forced light curve at a true position less the truth and a constant; the median.
Within 1.3  The share of those curves with an rms of at most 1.3 mJy.
Agree       The share with an rms of at most 1.5 times their stated errors.
CPU         Of streaming one sky.
"""

import argparse
import ast
import hashlib
import inspect
import json
import logging
import sys
import tempfile
import traceback
from contextlib import suppress
from pathlib import Path

import numpy as np
from board import cache, scores, searches
from board.rows import QUICK, ROWS

from slowglow import SlowglowError


def arguments_of(row, options):
    """Those for the function that makes the row's sky."""
    given = row.given | (QUICK.get(row.sky, {}) if options.quick else {}) | dict(options.set)
    given |= {"images": options.mwa}
    return {name: given[name] for name in inspect.signature(row.sky).parameters if name in given}


def sky_of(row, seed, options):
    """The sky's folder, and how to fill it."""
    given = arguments_of(row, options)
    key = repr(sorted(item for item in given.items() if item[0] != "images"))
    name = f"{row.sky.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:8]}-{seed}"

    def make(folder):
        np.savez(folder / "truth.npz", **row.sky(folder, seed, **given))

    return options.cache / "skies" / name, make


def score(row, seed, options, trap):
    """Of one sky, searched now or earlier. None if only what is cached is wanted, and it is not."""
    sky, make = sky_of(row, seed, options)
    name = sky.name + "-plain" * row.plain + "-no-catalog" * options.no_catalog
    path = options.cache / "results" / ("trap" if trap else options.code) / f"{name}.json"
    if options.cached and not path.exists():
        return None
    truth = dict(np.load(cache.made(sky, make) / "truth.npz"))

    def search(result):
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(options.keep or scratch, f"{name}-{path.parent.name}")
            try:
                if trap:
                    outcome = searches.by_trap(sky, folder, trap)
                else:
                    with_catalog = not options.no_catalog
                    outcome = searches.by_slowglow(sky, truth, folder, row.plain, with_catalog)
            except SlowglowError as error:
                outcome = {"refused": str(error)}
        result.write_text(json.dumps(outcome))

    outcome = json.loads(cache.made(path, search).read_text())
    if "refused" in outcome:
        raise SlowglowError(outcome["refused"])
    if trap:
        figures = scores.of_trap(truth, outcome)
    else:
        figures = scores.of_slowglow(truth, outcome, options.least_ln_lambda)
    return figures | {"size": truth["size"], "cpu_s": outcome["cpu_s"]}


def line_of(name, options, trap=None):
    """A row's cells, pooled over the seeds. Each seed's own go to standard error."""
    row, label, done = ROWS[name], f"{name}, TraP" if trap else name, {}
    for seed in options.seeds:
        try:
            figures = score(row, seed, options, trap)
        except SlowglowError as error:
            print(f"{label} {seed}: refused: {error}", file=sys.stderr)
            return [label, str(seed), "refused"]
        except Exception:  # the other rows are still wanted
            traceback.print_exc()
            return [label, str(seed), "failed"]
        if figures is not None:
            done[seed] = figures
            print(
                f"{label} {seed}:", " | ".join(scores.pooled(row.bins, [figures])), file=sys.stderr
            )
            if options.details:
                print(label, seed, json.dumps(figures.get("details")), flush=True)
    cells = scores.pooled(row.bins, [*done.values()]) if done else ["not run"]
    return [label, " ".join(map(str, done)), *cells]


def table(lines):
    headings = ["Sky", "Seeds", *scores.HEADINGS]
    lines = [headings, *(line + [""] * (len(headings) - len(line)) for line in lines)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)


def setting(text):
    name, value = text.split("=", 1)
    with suppress(ValueError, SyntaxError):
        value = ast.literal_eval(value)
    return name, value


def parse():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("rows", nargs="*", metavar="ROW", help=f"by default all of {', '.join(ROWS)}")
    add("--seeds", nargs="+", type=int, default=[101], help="those below 200 are for tuning")
    add("--quick", action="store_true", help="smaller skies")
    add("--set", nargs="+", type=setting, default=[], metavar="NAME=VALUE", help="see skies.py")
    add("--no-catalog", action="store_true", help="withhold the catalogue, where there is one")
    add("--mwa", type=Path, metavar="FOLDER", help="MWA's 72 images of ASKAP J1755-2527")
    add("--trap", type=Path, metavar="PROGRAM", help="also run this trap-run on the MWA images")
    add("--least-ln-lambda", type=float, default=0, help="count only alerts this strong")
    add("--details", action="store_true", help="also print misses, false alerts and more")
    add("--cache", type=Path, default=Path(tempfile.gettempdir(), "board"), metavar="FOLDER")
    add("--cached", action="store_true", help="run nothing, and print what has finished")
    add("--code", default=cache.code_digest(), help="with --cached, another version's digest")
    add("--keep", type=Path, metavar="FOLDER", help="leave each new survey here")
    options = parser.parse_args()
    options.rows = options.rows or [name for name in ROWS if name != "mwa" or options.mwa]
    if unknown := set(options.rows) - set(ROWS):
        parser.error(f"no row is named {', '.join(unknown)}")
    taken = {name for row in options.rows for name in arguments_of(ROWS[row], options)}
    if unknown := dict(options.set).keys() - taken:
        parser.error(f"none of these skies has {', '.join(unknown)}")
    if "mwa" in options.rows and not (options.mwa or options.cached):
        parser.error("the row mwa needs --mwa")
    if options.code != parser.get_default("code") and not options.cached:
        parser.error("--code needs --cached")
    return options


def main():
    options = parse()
    logging.getLogger("slowglow").setLevel(logging.CRITICAL)
    lines = [line_of(name, options) for name in options.rows]
    if options.trap and "mwa" in options.rows:
        lines.append(line_of("mwa", options, options.trap))
    print(f"Code {options.code}{', quick' * options.quick}\n\n{table(lines)}")
    return int(any("failed" in line for line in lines))


if __name__ == "__main__":
    sys.exit(main())
