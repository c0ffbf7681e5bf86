"""One source is one candidate, in the right place."""

from contextlib import closing

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import CIRS, SkyCoord
from astropy.time import Time
from astropy.utils import iers
from astropy_healpix import HEALPix
from skies import SIGMA, afterglow, beam_image, lsd_mjd, noise, patch, scratch, stream

from slowglow import DayMap, HealpixGrid, RingGrid, Survey
from slowglow.stages.search.localise import outside_ellipse
from slowglow.stages.sky.astrometry import unit_vectors

RISE = afterglow(np.arange(8), 2, 4)[:, None, None]


def icrs(ra, dec):
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        frame = CIRS(obstime=Time(lsd_mjd(3005), format="mjd"))
        return SkyCoord(ra, dec, unit="deg", frame=frame).icrs


def rows_near(*decs, half=5):
    """Part of the paper's grid, in both transits."""
    el = np.linspace(-1, 1, 511)
    dec = 49.3207092194 + np.degrees(np.arcsin(el))
    nearest = [np.abs(dec - d).argmin() for d in (*decs, *(180 - d for d in decs))]
    rows = np.unique(np.clip(np.add.outer(nearest, np.arange(-half, half + 1)), 0, 510))
    return RingGrid(n_ra=1409, ra_start_deg=0, ra_step_deg=360 / 1409, el=tuple(el[rows]))


def found_in(folder, grid, image, seed=0):
    flux = noise(np.random.default_rng(seed), grid, len(RISE)) + SIGMA * RISE * image
    with closing(scratch(folder, plain=True)) as writer:
        return stream(writer, grid, flux), writer.state.candidates


@pytest.mark.parametrize("brightness", [25, 1e4])
@pytest.mark.parametrize(
    ("ra", "dec"),
    [(0.02, 10.1), (359.97, 60.3), (123.4, 44.0), (200.0, 85.2), (77.0, 89.6), (10.0, 89.98)],
)
def test_one_source_is_one_candidate_at_its_icrs_position(tmp_path, ra, dec, brightness):
    grid = rows_near(dec)
    alerts, candidates = found_in(tmp_path, grid, brightness * beam_image(grid, ra, dec))
    assert len(candidates) == 1
    assert [alert.alert_type for alert in alerts].count("initial") == 1
    assert [alert.record_number for alert in alerts] == list(range(1, len(alerts) + 1))
    miss = SkyCoord(candidates[0].ra, candidates[0].dec, unit="deg").separation(icrs(ra, dec))
    assert miss < (0.04 if brightness < 100 or dec > 89 else 0.003) * units.deg


def test_two_sources_two_beams_apart_stay_two(tmp_path):
    grid = patch()
    image = 300 * beam_image(grid, 103.0, 45.0) + 40 * beam_image(grid, 104.1, 45.05)
    assert len(found_in(tmp_path, grid, image)[1]) == 2


def test_a_source_split_by_a_flagged_row_stays_one(tmp_path):
    grid = patch()
    flux = noise(np.random.default_rng(0), grid, 8) + 10 * RISE * beam_image(grid, 103.0, 45.0)
    weight = np.full(flux.shape, SIGMA**-2)
    weight[:, 12] = 0
    with closing(scratch(tmp_path, plain=True)) as writer:
        stream(writer, grid, flux, weight)
        assert len(writer.state.candidates) == 1


def test_nine_in_ten_ellipses_hold_the_true_position(tmp_path):
    rng, grid = np.random.default_rng(3), patch(400, 150, dec=20, step=360 / 1409)
    ra, dec = (
        axis.ravel() for axis in np.meshgrid(np.arange(102, 199, 2.5), np.arange(2, 37, 2.5))
    )
    ra, dec = ra + rng.uniform(0, 0.3, ra.size), dec + rng.uniform(0, 0.3, ra.size)
    image = sum(
        rng.uniform(8, 60) * beam_image(grid, *place) for place in zip(ra, dec, strict=True)
    )
    candidates = found_in(tmp_path, grid, image)[1]
    found = SkyCoord([c.ra for c in candidates], [c.dec for c in candidates], unit="deg")
    truth = icrs(ra, dec)
    truth = truth[found.match_to_catalog_sky(truth)[0]]
    outside = outside_ellipse(
        unit_vectors(found.ra.deg, found.dec.deg),
        np.array([c.ra_dec_error for c in candidates]),
        unit_vectors(truth.ra.deg, truth.dec.deg),
    )
    assert len(candidates) > 0.95 * ra.size
    assert 0.85 < 1 - outside.mean() < 0.95


@pytest.mark.parametrize("frame", ["galactic", "ecliptic"])
def test_a_healpix_source_is_located_in_icrs(tmp_path, frame):
    grid, truth = HealpixGrid(nside=32, frame=frame), SkyCoord(83.3, 50.2, unit="deg")
    native = truth.galactic if frame == "galactic" else truth.barycentricmeanecliptic
    lon, lat = HEALPix(32).healpix_to_lonlat(np.arange(grid.n_pixels))
    distance = SkyCoord(lon, lat).separation(SkyCoord(native.data.lon, native.data.lat)).deg
    flux = noise(np.random.default_rng(4), grid, 8) + 2 * RISE[:, 0] * 0.5 ** (
        4 * (distance / 4) ** 2
    )
    with closing(scratch(tmp_path, plain=True, beam={"ew_deg": 4, "ns_deg": 4})) as writer:
        for day, image in enumerate(flux):
            writer.add(DayMap(grid, 60000.0 + day, image, np.full(grid.shape, SIGMA**-2)))
    (found,) = Survey(tmp_path).candidates()
    assert SkyCoord(found.ra, found.dec, unit="deg").separation(truth) < 0.08 * units.deg
    assert Survey(tmp_path).light_curve(83.3, 50.2).pixel == found.pixel
