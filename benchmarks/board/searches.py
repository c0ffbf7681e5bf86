"""Searching a cached sky, by slowglow's public names or by TraP. Each gives plain data."""

import json
import resource
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

from slowglow import Config, SlowglowError, Source, Survey

from .cache import read_days

_TRAP_FLAGS = """--db_name trap.db --rms_min 0 --rms_max 1 --reduction_factor_for_rms 2
--ew_sys_err 10 --ns_sys_err 10 --detection_threshold 5 --analysis_threshold 3 --deblend_nthresh 0
--max_nr_consecutive_force_fits 20 --force_beam --im_margin 0 --im_radius 0 --im_back_size_x 50
--im_back_size_y 50 --de_ruiter_r_max 5.68"""


def _stream(survey, sky, catalog):
    """Returns the CPU seconds, without those of reading the cache."""
    if (sky / "images").exists():
        start = time.process_time()
        if refused := survey.ingest(sky / "images", catalog=catalog).refused:
            raise SlowglowError(f"{len(refused)} files, such as {refused[0]}")
        return time.process_time() - start
    seconds = 0.0
    for number, day in enumerate(read_days(sky)):
        start = time.process_time()
        survey.add(day)
        if catalog and not number:
            survey.ingest([], catalog=catalog)
        seconds += time.process_time() - start
    return seconds


def _curve(survey, ra, dec):
    try:
        return survey.light_curve(ra, dec).model_dump(include={"mjd", "flux_mjy", "sigma_mjy"})
    except SlowglowError:  # the position has drifted off the map
        return {"mjd": [], "flux_mjy": [], "sigma_mjy": []}


def by_slowglow(sky, truth, folder, plain, with_catalog):
    """Streams the sky into an empty survey with default settings."""
    listed = truth["catalog"].tolist() if with_catalog and "catalog" in truth else []
    with Survey(folder, Config(plain=True) if plain else None) as survey:
        seconds = _stream(survey, sky, [Source(*row) for row in listed] or None)
    strongest = {}
    for alert in survey.alerts():
        strongest[alert.id] = max(strongest.get(alert.id, 0), alert.ln_lambda)
    outcome = {
        "cpu_s": seconds,
        "alerted": [
            one.model_dump(mode="json") | {"alerted_ln_lambda": strongest[one.id]}
            for one in survey.candidates()
            if one.id in strongest
        ],
        "curves": [_curve(survey, *at) for at in zip(truth["ra"], truth["dec"], strict=True)],
        "status": survey.status().model_dump(mode="json"),
    }
    if listed and len(truth.get("variables", ())):
        command = [sys.executable, "-m", "slowglow", "variables", folder, "--json"]
        variables = json.loads(subprocess.check_output(command))
        outcome["modulations"] = {one["name"]: one["modulation"] for one in variables}
    return outcome


def run_trap(program, images, folder, threads=1):
    """Leaves ``trap.db`` and a log in the folder, and returns the CPU seconds."""
    folder.mkdir(parents=True, exist_ok=True)
    command = [program.absolute(), "-i", images.absolute() / "*.fits", *_TRAP_FLAGS.split()]
    command += ["-n", str(threads)]
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    with (folder / "output.txt").open("w") as log:
        subprocess.run(command, cwd=folder, stdout=log, stderr=log, check=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def by_trap(sky, folder, program):
    """Every blind extraction, with the source that TraP joined it to."""
    seconds = run_trap(program, sky / "images", folder)
    with closing(sqlite3.connect(folder / "trap.db")) as database:
        query = "SELECT ra, dec, src_id FROM extracted_sources WHERE NOT is_force_fit"
        return {"cpu_s": seconds, "extracted": database.execute(query).fetchall()}
