from dataclasses import replace

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.wcs import WCS

from slowglow import Beam, DayMap, HealpixGrid, RingGrid, Survey, load_config
from slowglow.schemas.catalog import Catalog
from slowglow.schemas.grid import ImageGrid
from slowglow.stages.sky.astrometry import angles_deg
from slowglow.stages.sky.geometry import geometry_of
from slowglow.stages.sky.time import lsd_to_mjd

MJD = float(lsd_to_mjd(3000.0))
FIELD = {"CTYPE1": "RA---SIN", "CTYPE2": "DEC--SIN", "CRVAL1": 266, "CRVAL2": -32}
FIELD |= {"CDELT1": -0.001, "CDELT2": 0.001, "CRPIX1": 48, "CRPIX2": 48}
GRIDS = {
    "ring": (RingGrid(96, 150, 0.18, tuple(np.arange(-30, 30) / 512)), 0.3),
    "healpix": (HealpixGrid(16), 6.0),
    "image": (ImageGrid(96, 96, WCS(FIELD)), 0.004),
}


@pytest.mark.parametrize("kind", GRIDS)
def test_a_catalogue_on_another_scale_than_the_maps_is_warned_of(tmp_path, caplog, kind):
    (grid, fwhm_deg), rng = GRIDS[kind], np.random.default_rng(0)
    geometry = geometry_of(grid)
    centres = geometry.to_icrs(geometry.directions(np.arange(grid.n_pixels)), MJD)
    pixels = SkyCoord(*angles_deg(centres), unit="deg")
    sources, flux_mjy = pixels[rng.choice(grid.n_pixels, 20)], rng.uniform(20, 200, 20)
    beams = 0.5 ** ((2 * pixels[:, None].separation(sources).deg / fwhm_deg) ** 2)
    sky = 500 + beams @ flux_mjy + rng.normal(size=grid.n_pixels)
    day = DayMap(grid, MJD, sky, np.ones(grid.n_pixels), beam=Beam(fwhm_deg, fwhm_deg))
    true = Catalog(np.full(20, b"A"), sources.ra.deg, sources.dec.deg, flux_mjy)
    steep = replace(true, flux_mjy=16 * flux_mjy, freq_mhz=150, spectral_index=np.full(20, -2.0))
    caplog.set_level("INFO")
    with Survey(tmp_path, load_config(plain=True, followup={"band_mhz": (400, 800)})) as survey:
        survey.add(day)

        def said(catalog):
            caplog.clear()
            survey.ingest([], catalog=catalog)
            return " ".join(f"{one.levelname} {one.message}" for one in caplog.records)

        for right in (true, steep):
            assert "INFO" in (words := said(right)) and "WARNING" not in words
        assert said(steep) == ""
        for factor in (1e-3, 7.8, 1e3):
            assert "scale is wrong" in said(replace(true, flux_mjy=factor * flux_mjy))
        assert "do not show" in said(replace(true, dec=np.roll(true.dec, 1)))
