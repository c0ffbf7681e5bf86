"""Press Ctrl-C at random moments of an ingest: python benchmarks/interrupts.py [COUNT]

Each run must give a shell the status 130 (or have finished), print no traceback, and leave no
temporary folder.
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

COMMAND = [sys.executable, "-m", "slowglow"]


def ingest(scratch, name):
    (temporary := scratch / f"tmp-{name}").mkdir()
    return temporary, subprocess.Popen(
        [*COMMAND, "ingest", scratch / str(name), scratch / "maps", "--plain", "--workers", "2"],
        env=os.environ | {"TMPDIR": str(temporary)},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        process_group=0,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def main(count=40):
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        simulate = ["simulate", scratch / "maps", "--grid", "ring:1024x256", "--days", "12"]
        subprocess.run([*COMMAND, *simulate], check=True, capture_output=True)
        start = time.monotonic()
        ingest(scratch, "whole")[1].communicate()
        whole, bad, waits = time.monotonic() - start, 0, []
        for n, moment in enumerate(whole * np.random.default_rng(201).random(count) ** 1.5):
            temporary, process = ingest(scratch, n)
            time.sleep(moment)
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGINT)  # as a terminal does, to the workers too
            start = time.monotonic()
            errors = process.communicate(timeout=120)[1]
            waits.append(time.monotonic() - start)
            stray = [
                line for line in errors.splitlines() if not line[:4].isdigit() or " - " in line
            ]
            if (
                process.returncode not in (0, 130, -signal.SIGINT)
                or stray
                or any(temporary.iterdir())
            ):
                bad += 1
                print(f"at {moment:.3f} s, status {process.returncode}:", *stray[-12:], sep="\n  ")
    print(f"{bad} of {count} were not clean; a whole run takes {whole:.1f} s")
    print(f"stopping took {np.median(waits):.1f} s as a median, and at most {max(waits):.1f} s")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
