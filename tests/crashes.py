"""Work on a survey that is disturbed at a chosen write, and what it must hold afterwards."""

import contextlib
import dataclasses
import errno
import os
import signal
import sqlite3
import tarfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from fits_images import write
from interface import run
from skies import afterglow, beam_image, noise, patch, ring_day

from slowglow import Band, Cluster, SlowglowError, Survey, load_config
from slowglow.pipeline.store.ledger import Ledger
from slowglow.pipeline.survey import revise, space
from slowglow.pipeline.survey.writer import Writer

RELEASED = Path(__file__).parent / "data" / "releases" / "fb3b035" / "surveys.tar.xz"

GRID = patch(24, 12)
FLUX = noise(np.random.default_rng(0), GRID, 7)
FLUX += afterglow(np.arange(7), 2, 4)[:, None, None] * beam_image(GRID, 102, 45)
BAND = Band(channel_mhz=(425, 475, 575, 625, 725, 775), sub_band=(0, 0, 1, 1, 2, 2))


def banded(day):
    """The map with three sub-bands, of which it is the mean."""
    spread = np.random.default_rng(int(day.mjd)).standard_normal((3, *day.grid.shape))
    flux = day.flux_mjy + (spread - spread.mean(axis=0)) * np.sqrt(3 / day.weight)
    weight = np.broadcast_to(day.weight / 3, flux.shape)
    return dataclasses.replace(day, band=BAND, sub_flux_mjy=flux, sub_weight=weight)


def deliver(folder, plain, days=range(6), replace=True):
    """Creation, a warm-up, normal days and a replacement. Days already there are passed over."""
    with Survey(folder, load_config(plain=plain, calibration={"warmup_days": 4})) as survey:
        known = {day.day for day in survey.days()} if (folder / "ledger.sqlite").exists() else ()
        for day in days:
            if day != 4 or 3004 not in known:
                survey.add(ring_day(GRID, day, FLUX[day]))
        if replace:
            survey.add(ring_day(GRID, 4, FLUX[6]), replace=True)


def released_survey(name, scratch):
    """A survey of format 1, with the maps that follow it in a folder beside it."""
    with tarfile.open(RELEASED) as archive:
        archive.extractall(scratch, filter="data")
    return scratch / name


def deliver_sub_bands(folder, days=range(7), **settings):
    """Four of the days lie before the window."""
    short = {"search": {"window_days": 3}, "calibration": {"warmup_days": 4}}
    with Survey(folder, load_config(**short | settings)) as survey:
        for day in days:
            survey.add(banded(ring_day(GRID, day, FLUX[day])))


def simulate_chime(maps):
    """The smallest patch that has a point-source filter, with one bright afterglow."""
    sky = ("--grid", "ring:48x8", "--channels", 3, "--faults", "sources,gains", "--seed", 201)
    afterglows = ("--afterglows", 1, "--change-mjy", 200, 200)
    run("simulate", maps, "--telescope", "chime", "--days", 10, *sky, *afterglows)
    return maps


def ingest_chime(maps, folder):
    """Four of the days lie before the window."""
    config = load_config(search={"window_days": 6}, calibration={"warmup_days": 4})
    with Survey(folder, config) as survey:
        assert not survey.ingest(maps, catalog=maps / "catalog.csv").refused


def write_images(maps):
    """Five dates, of which the last has three images and a source that has brightened."""
    dates = (0.5, 7.5, 14.5, 21.5, 28.2, 28.4, 28.6)
    return [
        write(maps / f"{n}.fits", seed=n, mjd=60000 + day, peak_mjy=30 * (day > 28), CRPIX1=25 + n)
        for n, day in enumerate(dates)
    ]


def ingest_images(paths, folder, plain=True, replace=False):
    with Survey(folder, load_config(plain=plain, search={"window_days": 60})) as survey:
        assert not survey.ingest(paths, replace=replace).refused


def revising(action, folder):
    with contextlib.closing(Writer.existing(folder, Cluster(workers=0))) as writer:
        action(writer)


migrate = partial(revising, lambda writer: writer.commit(writer.state))
search_again = partial(revising, partial(revise.restore, slots=[]))
drop_sub_bands = partial(revising, space.drop_sub_bands)
reprocess = partial(revising, partial(revise.reprocess, asked=load_config(plain=False)))


def contents(folder):
    """The cube, candidates and alerts, apart from wall-clock times."""
    survey, cube = Survey(folder), (folder / "cube.zarr").rglob("*")
    lines = Ledger(folder).alert_lines()
    assert (folder / "alerts.jsonl").read_text() == "".join(line + "\n" for line in lines)
    alerts = [alert.model_dump(exclude={"alert_datetime"}) for alert in survey.alerts()]
    arrays = {path.relative_to(folder): path.read_bytes() for path in cube if path.is_file()}
    return arrays, survey.days(), survey.candidates(), alerts


_MIGRATING = ("CREATE TABLE refused", "PRAGMA user_version =")


def disturb(step, fault):
    """From now on, call ``fault`` before this process's n-th change to a file or the ledger."""
    count = iter(range(10**9))

    def counted(function):
        def call(*arguments, **options):
            if next(count) == step:
                fault()
            return function(*arguments, **options)

        return call

    class Connection(sqlite3.Connection):
        changed = False

        def execute(self, statement, *rest):
            run = super().execute
            self.changed |= (migrating := statement.lstrip().startswith(_MIGRATING))
            commits = statement == "COMMIT" and (self.total_changes or self.changed)
            return (counted(run) if migrating or commits else run)(statement, *rest)

    connect = sqlite3.connect
    sqlite3.connect = lambda *arguments, **options: connect(
        *arguments, factory=Connection, **options
    )
    for name in ("replace", "fsync", "link", "unlink"):
        setattr(os, name, counted(getattr(os, name)))


def kill():
    os.kill(os.getpid(), signal.SIGKILL)


def fill_disk():
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def start_child(work):
    """Its exit status is 0 if it finished, 1 after a clean error and 2 after any other."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # the child starts none of our threads
        child = os.fork()
    if child:
        return child
    status = 2
    try:
        work()
        status = 0
    except (OSError, SlowglowError):
        status = 1
    finally:
        os._exit(status)


def wait(child):
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def feed_so_far(folder):
    feed = (folder / "alerts.jsonl").read_bytes() if (folder / "alerts.jsonl").exists() else b""
    assert feed[-1:] in (b"", b"\n")
    return feed
