"""A small field of FITS-like images, visited weekly, in which one source brightens."""

import numpy as np
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.wcs import WCS

from slowglow import Beam, DayMap
from slowglow.schemas.band import Band
from slowglow.schemas.grid import ImageGrid

BEAM = Beam(ew_deg=5 / 3600, ns_deg=9 / 3600, angle_deg=30)
NOISE_MJY, FIRST_MJD = 0.02, 60000.3


class Field:
    """The sources are 20″ and 35″ from the centre, and seen through `BEAM`."""

    def __init__(self, ra=266.67, dec=-32.23, mhz=1284.0, turn_deg=0.0, shape=(64, 80)):
        self.wcs = wcs = WCS(naxis=2)
        cos, sin = np.cos(np.radians(turn_deg)), np.sin(np.radians(turn_deg))
        wcs.wcs.ctype, wcs.wcs.crval = ["RA---SIN", "DEC--SIN"], [ra, dec]
        wcs.wcs.crpix = [shape[1] / 2, shape[0] / 2]
        wcs.wcs.cd = np.array([[-cos, sin], [sin, cos]]) * 1.5 / 3600
        self.grid = ImageGrid(shape[1], shape[0], wcs)
        self.band = mhz and Band(channel_mhz=(mhz,), sub_band=(0,))
        self.places = wcs.pixel_to_world(*np.indices(shape)[::-1])
        centre = SkyCoord(ra, dec, unit="deg")
        self.rising, self.steady = (
            centre.directional_offset_by(angle * units.rad, arcsec * units.arcsec)
            for angle, arcsec in ((1.0, 20), (4.0, 35))
        )

    def _seen(self, source):
        apart = source.separation(self.places).deg
        turn = source.position_angle(self.places).rad - np.radians(BEAM.angle_deg)
        widths = np.hypot(np.cos(turn) / BEAM.ns_deg, np.sin(turn) / BEAM.ew_deg) * apart
        return 0.5 ** (4 * widths**2)

    def visit(self, week):
        noise = np.random.default_rng(week).normal(0, NOISE_MJY, self.grid.shape)
        flux = (
            noise + 2 * self._seen(self.steady) + 0.1 * max(week - 5, 0) * self._seen(self.rising)
        )
        weight = np.full(self.grid.shape, NOISE_MJY**-2)
        return DayMap(self.grid, FIRST_MJD + 7 * week, flux, weight, beam=BEAM, band=self.band)
