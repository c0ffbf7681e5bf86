"""Reading catalogues: python benchmarks/catalogs.py [speed] [limits] [fuzz]

speed   CPU time and peak memory for tables shaped like NVSS, at two sizes a factor of ten apart
limits  five million rows, and twenty million, with the address space capped at 2 GB
fuzz    100,000 mangled tables, sky maps and angles
"""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from astropy.coordinates import Angle
from astropy.table import Table

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from mangled_tables import fuzz

BLOCK = 10_000
READ = """
import re, sys, time
from pathlib import Path
from slowglow import SlowglowError
from slowglow.pipeline.tables.catalog import read_catalog
start = time.process_time()
try:
    outcome = f"{len(read_catalog(Path(sys.argv[1]))):,} sources"
except SlowglowError as error:
    outcome = str(error).split(": ", 1)[1]
peak = int(re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1])
print(f"{time.process_time() - start:.1f} s, {peak / 1000:.0f} MB: {outcome}")
"""


def write(path, rows, errors=8):
    """A block of random sources, repeated."""
    rng = np.random.default_rng(0)
    ra, dec = rng.uniform(0, 360, BLOCK).round(5), rng.uniform(-40, 90, BLOCK).round(5)
    names = [f"{a:09.5f}{d:+05.1f}" for a, d in zip(ra, dec, strict=True)]
    if path.suffix == ".tsv":
        ra = Angle(ra, "deg").to_string("hourangle", sep=" ", precision=2, pad=True)
        dec = Angle(dec, "deg").to_string(sep=" ", precision=1, pad=True, alwayssign=True)
    table = Table({"NVSS": names, "RAJ2000": ra, "DEJ2000": dec})
    for name in ("S1.4", *(f"e_{n}" for n in range(errors))):
        table[name] = rng.uniform(2, 99, BLOCK).round(1)
    if path.suffix == ".fits":
        table[np.arange(rows) % BLOCK].write(path, overwrite=True)
        return
    kind = {".csv": "csv", ".tsv": "ascii.tab", ".vot": "votable"}[path.suffix]
    table.write(path, format=kind, overwrite=True)
    text = path.read_text()
    start = text.index("<TR>") if kind == "votable" else text.index("\n") + 1
    end = text.index("</TABLEDATA>") if kind == "votable" else len(text)
    with path.open("w") as file:
        file.writelines([text[:start], *[text[start:end]] * (rows // BLOCK), text[end:]])


def read(path, cap=resource.RLIM_INFINITY):
    print(f"{path.name}, {path.stat().st_size / 1e6:.0f} MB: ", end="", flush=True)
    subprocess.run(
        [sys.executable, "-c", READ, path],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (cap, cap)),
        check=True,
    )


def main(parts):
    with tempfile.TemporaryDirectory() as scratch:
        if "speed" in parts:
            for name in ("degrees.csv", "sexagesimal.tsv", "binary.fits", "xml.vot"):
                for rows in (20_000, 200_000) if name == "xml.vot" else (200_000, 2_000_000):
                    write(path := Path(scratch, name), rows)
                    read(path)
        if "limits" in parts:
            for rows in (5_000_000, 20_000_000):
                write(path := Path(scratch, "capped.csv"), rows, errors=0)
                read(path, 2 << 30)
        if "fuzz" in parts:
            print(dict(fuzz(Path(scratch), seed=201, count=100_000)))


if __name__ == "__main__":
    main(sys.argv[1:] or ("speed", "limits", "fuzz"))
