"""Time, pixel geometry, astrometry, the beam and the noise model."""
