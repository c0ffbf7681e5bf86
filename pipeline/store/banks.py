"""Template banks as files."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from ...schemas.base import Floats
from ...schemas.errors import SlowglowError
from ...stages.afterglow.family import ATLAS_SHAPE, Atlas
from ...stages.search.bank import MIN_WINDOW_DAYS, Bank, between_knots, knots, varies
from ...stages.search.false_alarm import FalseAlarmCurve
from .npz import read_npz, write_npz

_DEFAULT = Path(__file__).parents[1] / "data" / "default_bank.npz"
JET_BANK = _DEFAULT.with_name("jet_bank.npz")
"""The default before banks had families, kept so that those surveys can be repaired."""
IMAGE_BANK = _DEFAULT.with_name("image_bank.npz")
"""The default for images: every family, 1096 days, 100 MHz to 10 GHz, visits 5 days apart."""
_FORMAT, _WIDE_FORMAT = 2, 3
"""The second is only for banks with knots or a ladder, which a survey's own copy never has."""
_FAMILY, _ATLAS, _LADDER = "family_", "atlas_", "ladder_"
_MAX_WINDOW_DAYS = 36_600


def load_bank(path: Path | None = None) -> Bank:
    """Read a bank file, or the packaged bank: every family, 365 days, 600 MHz, match 0.97."""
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
    days = knots(bank.window_days, bank.visit_days)
    arrays = {
        "format": _FORMAT,
        "templates": bank.templates.take(days - 1, axis=1).astype(np.float32),
        **{_FAMILY + name: needed for name, needed in bank.families.items()},
        **{_ATLAS + name: one.flux_mjy.astype(np.float32) for name, one in bank.atlases.items()},
        "frequency_mhz": bank.frequency_mhz,
        "min_match": bank.min_match,
        "false_alarm_ln_lambda": bank.false_alarms.ln_lambda,
        "false_alarms_per_pixel_day": bank.false_alarms.per_pixel_day,
    }
    if bank.ladder or bank.visit_days > 1:
        arrays |= {"format": _WIDE_FORMAT, "rungs_mhz": np.array(list(bank.ladder))}
        arrays |= {"window_days": bank.window_days, "visit_days": bank.visit_days}
        for name in bank.atlases:
            rungs = [atlases[name].flux_mjy for atlases in bank.ladder.values()]
            arrays[_LADDER + name] = np.array(rungs, np.float32).reshape(-1, *ATLAS_SHAPE)
    write_npz(path, arrays)


def _named(arrays: dict[str, Floats], prefix: str) -> dict[str, Floats]:
    return {key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)}


@cache
def _packaged_atlases() -> dict[str, Floats]:
    return _named(read_npz(_DEFAULT), _ATLAS)


def _from_arrays(arrays: dict[str, Floats]) -> Bank:
    if arrays["format"].item() not in (1, _FORMAT, _WIDE_FORMAT):
        raise ValueError("it was written by another version of slowglow")
    if not all(np.isfinite(values).all() for values in arrays.values()):
        raise ValueError("it holds NaN or infinity")
    templates = arrays["templates"]
    if templates.ndim != 2 or not len(templates) or templates.shape[1] < MIN_WINDOW_DAYS:
        raise ValueError(f"its templates have shape {templates.shape}")
    # Format 1 holds only jets that do not spread, and no atlas.
    families = _named(arrays, _FAMILY) or {"jet": np.ones(len(templates))}
    atlases = _named(arrays, _ATLAS) or _packaged_atlases()
    if any(needed.shape != (len(templates),) for needed in families.values()):
        raise ValueError("its arrays differ in length")
    if not all(needed.any() for needed in families.values()):
        raise ValueError("a family has no template")
    if any(flux.shape != ATLAS_SHAPE or (flux < 0).any() for flux in atlases.values()):
        raise ValueError("an atlas is not a grid of light curves")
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
    bank = Bank(
        templates,
        {name: needed != 0 for name, needed in families.items()},
        {name: Atlas(flux) for name, flux in atlases.items()},
        frequency_mhz,
        min_match,
        FalseAlarmCurve(ln_lambda, rate),
    )
    return _widened(bank, arrays) if arrays["format"].item() == _WIDE_FORMAT else bank


def _widened(bank: Bank, arrays: dict[str, Floats]) -> Bank:
    """A bank that was read on its knots, on every day and with its ladder."""
    window_days, visit_days = (int(arrays[key].item()) for key in ("window_days", "visit_days"))
    if not 0 < visit_days < window_days <= _MAX_WINDOW_DAYS:
        raise ValueError("its window or visits are out of range")
    days, rungs = knots(window_days, visit_days), arrays["rungs_mhz"].ravel()
    flux = {name: arrays[_LADDER + name] for name in bank.atlases}
    if len(days) != bank.window_days:
        raise ValueError("its arrays differ in length")
    if (rungs <= 0).any() or any(
        one.shape != (len(rungs), *ATLAS_SHAPE) or (one < 0).any() for one in flux.values()
    ):
        raise ValueError("its ladder is not an atlas at each frequency")
    ladder = {
        mhz: {name: Atlas(one[rung]) for name, one in flux.items()}
        for rung, mhz in enumerate(rungs.tolist())
    }
    daily = between_knots(bank.templates, days)
    return replace(bank, templates=daily, visit_days=visit_days, ladder=ladder)
