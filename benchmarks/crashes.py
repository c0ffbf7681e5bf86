"""Kill each kind of work on a survey at random moments. A rerun must give an undisturbed result.

python benchmarks/crashes.py [KILLS [WORD]]

WORD chooses the kinds of work whose names hold it.
"""

import logging
import os
import resource
import shutil
import signal
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import crashes
from crashes import contents, deliver, deliver_sub_bands, feed_so_far, start_child, wait

from slowglow import Cluster, Survey
from slowglow.pipeline.survey.verify import verify


def ingest(maps, folder):
    with Survey(folder) as survey:
        assert not survey.ingest(maps).refused


def scenarios(scratch):
    """By name: its share of the kills, the folder that it starts from, and the work."""
    (empty := scratch / "empty").mkdir()
    old = crashes.released_survey("ring-calibrated", scratch / "released")
    deliver(plain := scratch / "plain", True)
    deliver_sub_bands(banded := scratch / "banded")
    chime = partial(crashes.ingest_chime, crashes.simulate_chime(scratch / "maps"))
    chime(filtered := scratch / "chime")
    return {
        "ingest, plain": (1, empty, partial(deliver, plain=True)),
        "ingest, calibrated": (1, empty, partial(deliver, plain=False)),
        "ingest, sub-bands": (1, empty, deliver_sub_bands),
        "ingest, CHIME": (1, empty, chime),
        "reprocessing, CHIME": (1, filtered, crashes.reprocess),
        "migration": (1, old, crashes.migrate),
        "migration and ingest": (1, old, partial(ingest, old.with_name("ring-maps"))),
        "reprocessing": (2, plain, crashes.reprocess),
        "dropping sub-bands": (2, banded, crashes.drop_sub_bands),
    }


def kill_at_random(start, work, kills, scratch, rng):
    def fresh():
        shutil.rmtree(scratch, ignore_errors=True)
        return shutil.copytree(start, scratch)

    work(fresh())  # in this process, so that the children are warm
    expected, seconds = contents(scratch), np.inf
    for _ in range(3):
        folder, began = fresh(), time.perf_counter()
        assert wait(start_child(partial(work, folder))) == 0
        seconds = min(seconds, time.perf_counter() - began)
    while kills:
        child = start_child(partial(work, fresh()))
        time.sleep(rng.uniform(0, seconds))
        os.kill(child, signal.SIGKILL)
        killed = wait(child) == -signal.SIGKILL
        # About one run in ten outlives its kill, however busy the machine, so the end is covered.
        seconds *= 1.01 if killed else 0.91
        if killed:
            published, kills = feed_so_far(scratch), kills - 1
            if (scratch / "ledger.sqlite").exists():
                Survey(scratch).candidates()
            work(scratch)
            assert contents(scratch) == expected
            assert feed_so_far(scratch).startswith(published)
            assert verify(scratch, Cluster(workers=0)) == []
    return len(expected[3])


def main(kills=1100, word=""):
    logging.disable(logging.WARNING)
    rng, done = np.random.default_rng(0), 0
    with tempfile.TemporaryDirectory() as name:
        planned = scenarios(scratch := Path(name))
        planned = {title: plan for title, plan in planned.items() if word in title}
        shares = sum(share for share, _, _ in planned.values())
        for title, (share, start, work) in planned.items():
            done += (count := -(-int(kills) * share // shares))
            alerts = kill_at_random(start, work, count, scratch / "survey", rng)
            print(f"{title}: {count} kills; the same {alerts} alerts after each", flush=True)
    used = [resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    seconds = sum(usage.ru_utime + usage.ru_stime for usage in used)
    print(f"{done} kills in {seconds:.0f} s of CPU, and every survey recovered")


if __name__ == "__main__":
    main(*sys.argv[1:])
