"""Kill an ingest at 200 random moments; after a rerun each survey must equal an undisturbed one."""

import os
import signal
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from crashes import contents, deliver, feed_so_far, start_child, wait


def main(kills=200):
    rng, done = np.random.default_rng(0), 0
    with tempfile.TemporaryDirectory() as scratch:
        for plain in (True, False):
            deliver(calm := Path(scratch, f"calm-{plain}"), plain)
            expected, start = contents(calm), time.perf_counter()
            wait(start_child(lambda plain=plain: deliver(Path(scratch, f"timed-{plain}"), plain)))
            seconds = time.perf_counter() - start
            while done < kills // (1 + plain):
                folder = Path(tempfile.mkdtemp(dir=scratch))
                child = start_child(lambda folder=folder, plain=plain: deliver(folder, plain))
                time.sleep(rng.uniform(0, seconds))
                os.kill(child, signal.SIGKILL)
                done += wait(child) == -signal.SIGKILL
                published = feed_so_far(folder)
                deliver(folder, plain)
                assert contents(folder) == expected, folder
                assert feed_so_far(folder).startswith(published), folder
    print(f"{done} kills, and every survey recovered")


if __name__ == "__main__":
    main()
