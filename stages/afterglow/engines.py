"""One jet's light curve from an outside code. Each returns mJy at `REFERENCE_MPC`."""

import math
from importlib import import_module
from importlib.metadata import version
from types import ModuleType
from typing import NamedTuple

import numpy as np

from ...schemas.afterglow import Physics
from ...schemas.base import Floats
from ...schemas.errors import SlowglowError

REFERENCE_MPC = 100.0
_REFERENCE_CM = REFERENCE_MPC * 3.0856775814913673e24
_DAY_S = 86400.0
_MJY_PER_CGS = 1e26
_LORENTZ_FACTOR = 300.0
_POWER_LAW_INDEX = 4.0
_THINNING = 1e-8
_PACKAGES = {"vegas": "VegasAfterglow", "afterglowpy": "afterglowpy"}
"""By engine, which is also the name of the extra that installs it."""


class Jet(NamedTuple):
    e_iso_erg: float
    density_cm3: float
    jet_angle_rad: float
    view_angle_rad: float


def _package(engine: str) -> ModuleType:
    try:
        return import_module(_PACKAGES[engine])
    except ImportError as error:
        raise SlowglowError(
            f"this computes jets' light curves with {_PACKAGES[engine]}, which cannot be loaded "
            f"({error}); install slowglow's [{engine}] extra, which on ARM Linux needs a compiler. "
            "A simulation can do without it, with --shape gw170817"
        ) from None


def engine_version(physics: Physics) -> str:
    """Raises `SlowglowError` if the engine is not installed."""
    return version(_package(physics.engine).__name__)


def vegas(jet: Jet, physics: Physics, t_days: Floats) -> Floats:
    va = _package("vegas")

    # VegasAfterglow cannot switch self-absorption off. Scaling energy and density by k leaves the
    # dynamics alone, and scales the field, the synchrotron frequencies and the optical depth by
    # √k and the thin flux by k^1.5. It also lifts the cooling break, far above radio anyway.
    k = 1.0 if physics.self_absorption else _THINNING
    core = (jet.jet_angle_rad, jet.e_iso_erg * k, _LORENTZ_FACTOR)
    if physics.profile == "power-law":
        shape = va.PowerLawJet(*core, _POWER_LAW_INDEX, _POWER_LAW_INDEX, physics.spreading)
    else:
        shape = (va.TophatJet if physics.profile == "top-hat" else va.GaussianJet)(
            *core, physics.spreading
        )
    model = va.Model(
        shape,
        va.ISM(jet.density_cm3 * k),
        va.Observer(_REFERENCE_CM, 0.0, jet.view_angle_rad),
        va.Radiation(
            physics.epsilon_e, physics.epsilon_b, physics.electron_index, physics.electron_fraction
        ),
        radiative_fireball=False,
    )
    frequency_hz = np.array([physics.frequency_mhz * 1e6 * math.sqrt(k)])
    flux = model.flux_density_grid(t_days * _DAY_S, frequency_hz).total[0]
    return np.asarray(flux * (_MJY_PER_CGS / k**1.5))


def afterglowpy(jet: Jet, physics: Physics, t_days: Floats) -> Floats:
    """Always optically thin: afterglowpy's self-absorption fails on many of these jets."""
    grb = _package("afterglowpy")
    kind, wing_rad = {
        "gaussian": (grb.jet.Gaussian, 4 * jet.jet_angle_rad),
        "top-hat": (grb.jet.TopHat, jet.jet_angle_rad),
        "power-law": (grb.jet.PowerLawCore, math.pi / 2),
    }[physics.profile]
    flux = grb.fluxDensity(
        t_days * _DAY_S,
        np.full(t_days.shape, physics.frequency_mhz * 1e6),
        jetType=kind,
        specType=grb.jet.SimpleSpec,
        thetaObs=jet.view_angle_rad,
        E0=jet.e_iso_erg,
        thetaCore=jet.jet_angle_rad,
        thetaWing=min(wing_rad, math.pi / 2),
        b=_POWER_LAW_INDEX,
        n0=jet.density_cm3,
        p=physics.electron_index,
        epsilon_e=physics.epsilon_e,
        epsilon_B=physics.epsilon_b,
        xi_N=physics.electron_fraction,
        d_L=_REFERENCE_CM,
        z=0.0,
        spread=physics.spreading,
    )
    return np.asarray(flux)
