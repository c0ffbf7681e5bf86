"""The paper's noise model for one day of CHIME data (its Appendix B)."""

import numpy as np

from ...schemas.base import Floats

PAPER_RECEIVER_SIGMA_MJY = 0.0193
"""The quoted mean noise of a pixel in a day, without the sky's 10 K."""

_LATITUDE_DEG = 49.0
_BEAM_WIDTH_DEG = 2.5
_DAY_S = 86400.0
_SYSTEM_K = 60.0
_AREA_M2 = 1e4
_POLARISATIONS = 2
_BANDWIDTH_HZ = 400e6
_BOLTZMANN_MJY_M2_PER_K = 1.380649e6


def transit_time_s(unfolded_dec_deg: "Floats | float") -> Floats:
    """Time in the beam during one transit; zero at and below the horizon.

    Unfolded declination runs on past the pole: 180° − δ is the lower transit of declination δ.
    """
    dec = np.radians(unfolded_dec_deg)
    cos_zenith = np.maximum(np.cos(np.radians(_LATITUDE_DEG) - dec), 0)
    # The paper's arccos[(cos Δ cos²z + sin²z − sin²δ) / cos²δ] in half angles, which stays exact
    # at the horizon. Near the pole the source never leaves the beam, and the sine is clipped.
    sine = np.sin(np.radians(_BEAM_WIDTH_DEG) / 2) * cos_zenith / np.abs(np.cos(dec))
    return np.asarray(_DAY_S / np.pi * np.arcsin(np.minimum(sine, 1)))


def integration_time_s(dec_deg: "Floats | float") -> Floats:
    """Time in the beam in a day. North of 41° there are two transits."""
    return transit_time_s(dec_deg) + transit_time_s(180 - np.asarray(dec_deg, np.float64))


def radiometer_mjy(time_s: Floats) -> Floats:
    """σ = 2kT / (A √(N_pol B t)); infinite for no time."""
    sefd_mjy = 2 * _BOLTZMANN_MJY_M2_PER_K * _SYSTEM_K / _AREA_M2
    with np.errstate(divide="ignore"):
        return np.asarray(sefd_mjy / np.sqrt(_POLARISATIONS * _BANDWIDTH_HZ * time_s))


def sigma_mjy(dec_deg: "Floats | float") -> Floats:
    """A day's noise with both transits combined; infinite where the source never rises."""
    return radiometer_mjy(integration_time_s(dec_deg))


def transit_sigma_mjy(unfolded_dec_deg: "Floats | float") -> Floats:
    """The noise of one ring-map row; infinite outside −41° to 139°, the model's horizons."""
    return radiometer_mjy(transit_time_s(unfolded_dec_deg))
