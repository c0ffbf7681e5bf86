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
CHIME = ("--telescope", "chime", "--grid", "ring:64x10", "--channels", 2, "--sky", "lively")
CHIME_AFTERGLOWS = ("--afterglows", 2, "--change-mjy", 40, 80, "--separation-beams", 3)


def write_survey(home, name, maps, flags, catalog=None):
    """A survey of the first maps, what the release says of it, and what the other maps bring."""
    survey, trial = home / name, home.parent / name
    flags = (*flags, "--config", home / "settings.toml", *INLINE)
    known = home / "known.csv"
    given = ("--catalog", shutil.copy(catalog, known)) if catalog else ()
    run("ingest", survey, *maps[:STORED_DAYS], *flags, *given)
    best = json.loads(run("candidates", survey, "--json"))[0]
    if not catalog:
        known.write_text(f"name,ra,dec\nKnown é,{best['ra']},{best['dec']}\nFar,1,2\n")
        run("ingest", survey, *maps[:STORED_DAYS], "--catalog", known, *INLINE)
    known.unlink()
    run("judge", survey, best["id"], "unsure")
    run("judge", survey, best["id"], "transient", "--note", "Seen again, é")
    record = {"where": [best["ra"], best["dec"]]}
    record["stored"] = interface.answers(survey, *record["where"])
    shutil.copytree(survey, trial)
    run("ingest", trial, *maps, *INLINE)
    record["continued"] = interface.answers(trial, *record["where"])
    (home / f"{name}.json").write_text(json.dumps(record))


def simulate(folder, days, *flags):
    """The first maps of a run, which may miss some days."""
    run("simulate", folder, "--days", days, *flags)
    return sorted(path for path in folder.iterdir() if path.suffix in (".h5", ".fits"))[:DAYS]


def keep_the_last(maps):
    for path in set(maps[0].parent.iterdir()) - set(maps[STORED_DAYS - 1 :]):
        path.unlink()


def main(name):
    out = Path(__file__).parent / "data" / "releases" / name
    out.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch:
        (home := Path(scratch, "surveys")).mkdir()
        (home / "settings.toml").write_text(SETTINGS)
        for kind, sky in SKIES.items():
            maps = simulate(home / f"{kind}-maps", DAYS, "--afterglows", 4, "--snr", 40, 80, *sky)
            write_survey(home, f"{kind}-plain", maps, ["--plain"])
            write_survey(home, f"{kind}-calibrated", maps, [])
            keep_the_last(maps)
        maps = simulate(folder := home / "chime-maps", 2 * DAYS, *CHIME, *CHIME_AFTERGLOWS)
        write_survey(home, "chime-filtered", maps, [], folder / "catalog.csv")
        write_survey(home, "chime-gaussian", maps, ["--beam-deg", 0.29, 0.32])
        keep_the_last(maps)
        with tarfile.open(out / "surveys.tar.xz", "x:xz") as archive:
            archive.add(home, ".")
        found = {"names": interface.names(), "commands": interface.commands()}
        found["json"] = interface.printed_fields(Path(scratch))
    (out / "interface.json").write_text(json.dumps(found, indent=1, sort_keys=True) + "\n")


if __name__ == "__main__":
    main(sys.argv[1])
