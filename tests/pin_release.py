"""Record what a release offers and writes. Run it once, with that release installed.

    python tests/pin_release.py NAME

It writes tests/data/releases/NAME/, which is never changed afterwards.
"""

import json
import shutil
import sys
import tarfile
import tempfile
from pathlib import Path

import interface
from interface import run

INLINE = ("--workers", 0)
DAYS, STORED_DAYS = 16, 12
SETTINGS = "[search]\nwindow_days = 14\n[calibration]\nwarmup_days = 4\n"
SKIES = {
    "ring": ("--grid", "ring:48x16", "--beam-deg", 9, 9),
    "healpix": ("--grid", "healpix:8", "--beam-deg", 9, 9),
}


def write_survey(home, name, maps, flags):
    """A survey of the first maps, what the release says of it, and what the other maps bring."""
    survey, trial = home / name, home.parent / name
    flags = (*flags, "--config", home / "settings.toml", *INLINE)
    run("ingest", survey, *maps[:STORED_DAYS], *flags)
    best = json.loads(run("candidates", survey, "--json"))[0]
    (home / "known.csv").write_text(f"name,ra,dec\nKnown é,{best['ra']},{best['dec']}\nFar,1,2\n")
    run("ingest", survey, *maps[:STORED_DAYS], "--catalog", home / "known.csv", *INLINE)
    (home / "known.csv").unlink()
    record = {"where": [best["ra"], best["dec"]]}
    record["stored"] = interface.answers(survey, *record["where"])
    shutil.copytree(survey, trial)
    run("ingest", trial, *maps, *INLINE)
    record["continued"] = interface.answers(trial, *record["where"])
    (home / f"{name}.json").write_text(json.dumps(record))


def main(name):
    out = Path(__file__).parent / "data" / "releases" / name
    out.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch:
        (home := Path(scratch, "surveys")).mkdir()
        (home / "settings.toml").write_text(SETTINGS)
        for kind, sky in SKIES.items():
            folder = home / f"{kind}-maps"
            run("simulate", folder, "--days", DAYS, "--afterglows", 4, "--snr", 40, 80, *sky)
            maps = sorted(path for path in folder.iterdir() if path.suffix in (".h5", ".fits"))
            write_survey(home, f"{kind}-plain", maps, ["--plain"])
            write_survey(home, f"{kind}-calibrated", maps, [])
            for path in set(folder.iterdir()) - set(maps[STORED_DAYS - 1 :]):
                path.unlink()
        with tarfile.open(out / "surveys.tar.xz", "x:xz") as archive:
            archive.add(home, ".")
        found = {"names": interface.names(), "commands": interface.commands()}
        found["json"] = interface.printed_fields(Path(scratch))
    (out / "interface.json").write_text(json.dumps(found, indent=1, sort_keys=True) + "\n")


if __name__ == "__main__":
    main(sys.argv[1])
