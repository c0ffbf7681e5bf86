"""The simulated skies. Each function fills a folder, and returns the truth.

Results are cached by a function's name and the arguments given to it. After changing a default or
the simulator, delete the cache.
"""

import math
import subprocess
import sys

import numpy as np
from astropy.table import Table
from astropy.time import Time

from slowglow import Beam, HealpixGrid, RingGrid, SlowglowError
from slowglow.schemas.grid import CHIME_LATITUDE_DEG
from slowglow.schemas.simulation import (
    AfterglowSettings,
    ChimeSettings,
    SkySettings,
    chime_patch,
    parse_faults,
)
from slowglow.stages.simulation.draw import broken_power_law, draw_injections
from slowglow.stages.simulation.injections import Injections
from slowglow.stages.simulation.telescopes import make_sky
from slowglow.stages.sky.pixels import from_icrs, pixel_at

from .cache import write_days

CROWDED_RA_DEG = (120, 180)


def _truth(sky, size, radius_deg):
    """Of the first ``len(size)`` injections."""
    given, n = sky.injections, len(size)
    columns = {"ra": given.ra_deg, "dec": given.dec_deg, "flux_mjy": given.flux_mjy}
    if sky.settings.chime is None:
        columns["pixel_mjy"] = sky.imaging.light_curves_mjy(sky.imaging.brightest_pixels())
    whole = {"size": size, "mjd": sky.mjd, "radius_deg": radius_deg}
    return {name: column[:n] for name, column in columns.items()} | whole


def _afterglows(settings, count, snr, change):
    wanted = AfterglowSettings(
        count=count,
        shape="gw170817",
        snr_range=snr,
        change_range_mjy=change,
        min_separation_beams=4,
    )
    return draw_injections(settings, wanted)


def _with_variables(given, count, dec_range_deg, seed):
    """Adds sources of 60 mJy in one sixth of the strip, which vary by 8% over 15 to 80 days."""
    rng, days = np.random.default_rng(seed), np.arange(given.flux_mjy.shape[1])
    rates = rng.standard_normal((count, 32, 1)) / rng.uniform(15, 80, (count, 1, 1))
    waves = np.cos(rates * days + rng.uniform(0, 2 * np.pi, rates.shape)).sum(axis=1) / 4
    return Injections(
        np.append(given.ra_deg, rng.uniform(*CROWDED_RA_DEG, count)),
        np.append(given.dec_deg, rng.uniform(*dec_range_deg, count)),
        np.vstack([given.flux_mjy, 60 * (1 + 0.08 * waves)]),
        np.append(given.merger_day, np.zeros(count)),
    )


def strip(
    folder,
    seed,
    faults="basic",
    dec=60.0,
    rows=48,
    afterglows=40,
    snr=(15, 100),
    change=None,
    variables=None,
):
    """A year of 2048 pixels by some rows, through a Gaussian beam of 0.30° × 0.36°.

    With so many ``variables`` in 48 rows, an afterglow's size is 1 in their sixth and 0 elsewhere.
    """
    el, half = math.sin(math.radians(dec - CHIME_LATITUDE_DEG)), (rows - 1) / 511
    settings = SkySettings(
        grid=RingGrid.regular(2048, rows, (el - half, el + half)),
        beam=Beam(ew_deg=0.30, ns_deg=0.36 * math.sqrt(1 - el**2)),
        sky="paper" if faults == "none" else "realistic",
        faults=parse_faults(faults),
        seed=seed,
    )
    given = _afterglows(settings, afterglows, snr, change)
    size = np.ptp(given.flux_mjy, axis=1)
    if variables is not None:
        size = np.digitize(given.ra_deg, CROWDED_RA_DEG) % 2
        edges = CHIME_LATITUDE_DEG + np.degrees(np.arcsin([el - half, el + half]))
        given = _with_variables(given, variables * rows // 48, edges, seed)
    sky = make_sky(settings, given)
    write_days(folder, map(sky.day, range(settings.days)))
    return _truth(sky, size, 0.3)


def healpix(folder, seed, faults="basic", nside=16, afterglows=30, snr=(15, 100)):
    """A year of the whole sky, through a round beam that is as wide as a pixel."""
    settings = SkySettings(
        grid=HealpixGrid(nside), sky="realistic", faults=parse_faults(faults), seed=seed
    )
    sky = make_sky(settings, _afterglows(settings, afterglows, snr, None))
    write_days(folder, map(sky.day, range(settings.days)))
    return _truth(sky, np.ptp(sky.injections.flux_mjy, axis=1), 60 / nside)


def chime(
    folder,
    seed,
    sky="quiet",
    dec=55.0,
    ra=180.0,
    size=(512, 40),
    afterglows=30,
    change=None,
    channels=8,
    product="ringmap",
    chime_order=False,
):
    """A year of CHIME's test patch. An afterglow's size is its change through the primary beam.

    In CHIME's order the last week comes first, and then every seventh day, seven times over.
    """
    settings = SkySettings(
        chime=ChimeSettings(channels=channels, product=product),
        grid=chime_patch(dec, ra, *size),
        sky=sky,
        seed=seed,
    )
    wanted = AfterglowSettings.of_test_patch(
        change or settings.usual_change_mjy, count=afterglows, through_beam=True
    )
    run, days = make_sky(settings, draw_injections(settings, wanted)), range(settings.days)
    order = [*days[-7:], *sorted(days[:-7], key=lambda day: day % 7)] if chime_order else days
    write_days(folder, map(run.day, order))
    given, catalog = run.injections, run.catalog()
    truth = _truth(run, np.ptp(given.flux_mjy, axis=1) * given.parameters["primary_beam"], 0.2)
    truth["flux_mjy"] = given.flux_mjy * np.mean((run.mhz / 600) ** wanted.spectral_index)
    truth["catalog"] = np.rec.fromarrays(
        [catalog.names.astype(str), catalog.ra, catalog.dec, catalog.flux_mjy]
    )
    return truth | {"variables": _bright_variables(run)}


def _bright_variables(run):
    """The name and modulation of each source on the map above 200 mJy that varied by over 5%."""
    bright = np.flatnonzero(run.sources.flux_mjy > 100)
    places = from_icrs(run.grid, run.sources.vectors[bright], run.mjd[0])
    bright = bright[pixel_at(run.grid, places) >= 0]
    flux = np.array([run.source_flux_mjy(day)[bright] for day in range(run.settings.days)])
    modulation = flux.std(axis=0) / flux.mean(axis=0)
    wanted = (flux.mean(axis=0) > 200) & (modulation > 0.05)
    return np.rec.fromarrays([np.char.add("S", bright[wanted].astype(str)), modulation[wanted]])


def field(folder, seed, sky="quiet", grid="image:256x256", afterglows=24, snr=(8, 60), days=365):
    """FITS images from ``slowglow simulate``, which is refused by a version that makes none."""
    flags = f"--seed {seed} --sky {sky} --grid {grid} --afterglows {afterglows} --days {days}"
    flags += f" --snr {snr[0]} {snr[1]} --telescope images --workers 0"
    command = [sys.executable, "-m", "slowglow", "simulate", folder / "images", *flags.split()]
    if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
        raise SlowglowError(done.stderr)
    table = Table.read(folder / "images" / "truth.ecsv")
    given = {name: np.array(table[name]) for name in table.colnames}
    mjd = Time(table.meta["start"]).mjd + np.arange(days)
    curves = broken_power_law(mjd - given["merger_mjd"][:, None], given["peak_age_days"][:, None])
    return {
        "ra": given["ra"],
        "dec": given["dec"],
        "size": given["ideal_snr"],
        "flux_mjy": curves * (given["peak_flux_mjy"] / curves.max(axis=1))[:, None],
        "mjd": mjd,
        "radius_deg": table.meta["beam"]["ns_deg"],
        "catalog": Table.read(folder / "images" / "catalog.csv").as_array(),
    }
