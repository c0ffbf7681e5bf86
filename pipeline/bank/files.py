"""Building, saving and loading template banks."""

from pathlib import Path

import numpy as np

from ...schemas.afterglow import Physics
from ...schemas.base import Floats
from ...schemas.errors import SlowglowError
from ...stages.afterglow.model import LightCurves
from ...stages.afterglow.population import draw_jets
from ...stages.search.bank import FORECAST_DAYS, MIN_WINDOW_DAYS, Bank, varies
from ...stages.search.false_alarm import FalseAlarmCurve
from ...stages.search.placement import best_matches, place_bank
from ..cluster import Cluster
from ..store.npz import read_npz, write_npz
from .curves import compute_curves

_DEFAULT = Path(__file__).parents[1] / "data" / "default_bank.npz"
_FORMAT = 1
_PLACING, _CHECKING = 0, 1  # separate random streams, so that the check's draws are fresh


def load_bank(path: Path | None = None) -> Bank:
    """Read a bank file, or the packaged bank: 365 days, 600 MHz, match 0.97."""
    path = path or _DEFAULT
    try:
        return _from_arrays(read_npz(path))
    except OSError as error:
        cause = f"cannot read the template bank ({error.strerror})"
    except KeyError as error:
        cause = f"not a template bank (it has no {error})"
    except ValueError as error:
        cause = f"not a usable template bank ({error})"
    raise SlowglowError(f"{path}: {cause}; restore it or make one with `slowglow bank`")


def save_bank(bank: Bank, path: Path) -> None:
    """Write the bank whole or not at all. Its curves are stored in single precision."""
    arrays = {
        "format": _FORMAT,
        "templates": bank.templates.astype(np.float32),
        "future": bank.future.astype(np.float32),
        "age_days": bank.age_days,
        "frequency_mhz": bank.frequency_mhz,
        "min_match": bank.min_match,
        "false_alarm_ln_lambda": bank.false_alarms.ln_lambda,
        "false_alarms_per_pixel_day": bank.false_alarms.per_pixel_day,
    }
    write_npz(path, arrays)


def build_bank(
    cluster: Cluster,
    window_days: int = 365,
    frequency_mhz: float = 600.0,
    min_match: float = 0.97,
    seed: int = 0,
    n_curves: int = 6144,
    cache: Path | None = None,
) -> Bank:
    """Place templates over the afterglows of Models A and B."""
    rng = np.random.default_rng([seed, _PLACING])
    curves = _draw_curves(cluster, rng, n_curves, frequency_mhz, cache)
    return place_bank(curves, rng, window_days, frequency_mhz, min_match)


def check_bank(
    cluster: Cluster, bank: Bank, seed: int = 0, n_curves: int = 2048, cache: Path | None = None
) -> dict[str, Floats]:
    """The best match to each of many fresh afterglows, by kind of merger."""
    rng = np.random.default_rng([seed, _CHECKING])
    return best_matches(bank, _draw_curves(cluster, rng, n_curves, bank.frequency_mhz, cache), rng)


def _draw_curves(
    cluster: Cluster, rng: np.random.Generator, n: int, frequency_mhz: float, cache: Path | None
) -> LightCurves:
    physics = Physics(frequency_mhz=frequency_mhz)
    populations = (draw_jets(rng, n - n // 2, "A"), draw_jets(rng, n // 2, "B"))
    return LightCurves.concatenate(
        [compute_curves(cluster, jets, physics, cache) for jets in populations]
    )


def _from_arrays(arrays: dict[str, Floats]) -> Bank:
    if arrays["format"].item() != _FORMAT:
        raise ValueError("it was written by another version of slowglow")
    if not all(np.isfinite(values).all() for values in arrays.values()):
        raise ValueError("it holds NaN or infinity")
    templates, future, age_days = arrays["templates"], arrays["future"], arrays["age_days"]
    if templates.ndim != 2 or not len(templates) or templates.shape[1] < MIN_WINDOW_DAYS:
        raise ValueError(f"its templates have shape {templates.shape}")
    if future.shape != (len(templates), FORECAST_DAYS) or age_days.shape != (len(templates),):
        raise ValueError("its arrays differ in length")
    if not varies(templates).all():
        raise ValueError("a template is constant")
    ln_lambda, rate = arrays["false_alarm_ln_lambda"], arrays["false_alarms_per_pixel_day"]
    if not (
        ln_lambda.ndim == 1
        and len(ln_lambda) > 1
        and rate.shape == ln_lambda.shape
        and (np.diff(ln_lambda, prepend=0) > 0).all()
        and (np.diff(rate) <= 0).all()
        and rate[-1] > 0
    ):
        raise ValueError("its false-alarm rate does not fall with ln Λ")
    frequency_mhz, min_match = arrays["frequency_mhz"].item(), arrays["min_match"].item()
    if frequency_mhz <= 0 or not 0 < min_match < 1:
        raise ValueError("its frequency or match is out of range")
    return Bank(
        templates, future, age_days, frequency_mhz, min_match, FalseAlarmCurve(ln_lambda, rate)
    )
