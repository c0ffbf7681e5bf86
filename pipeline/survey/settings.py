"""Reading a configuration, and squaring it with the one that a survey remembers."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ...schemas.band import Band
from ...schemas.base import explain
from ...schemas.config import FREE_SECTIONS, Config, SearchSettings
from ...schemas.day import DayMap
from ...schemas.errors import SlowglowError
from ...schemas.grid import CHIME_SITE, Beam, Grid, ImageGrid, Site
from ...stages.search.bank import Bank
from ...stages.sky.beam import on_grid
from ..cluster import Cluster
from ..store.banks import IMAGE_BANK, JET_BANK, load_bank, save_bank
from ..store.files import digest, raw
from ..store.folder import Folder
from ..store.ledger import State
from ..store.settings_file import read_toml

log = logging.getLogger("slowglow")

_GAUSSIAN = "gaussian"
_IMAGE_WINDOW_DAYS = 1096
_MATCH_BEAMS = 0.25


def _merged(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """Sections are merged key by key. Values of None in ``over`` say nothing."""
    result = dict(base)
    for key, value in over.items():
        if isinstance(value, Mapping) and isinstance(result.get(key, {}), Mapping):
            if section := _merged(result.get(key, {}), value):
                result[key] = section
        elif value is not None:
            result[key] = value
    return result


def _validated(values: Mapping[str, Any], subject: object) -> Config:
    try:
        config = Config.model_validate(values)
    except ValidationError as error:
        raise SlowglowError(f"{subject}: {explain(error)}") from None
    if config.vetoes.disabled:
        from ...stages.search.vetoes import check_names  # brings in SciPy

        try:
            check_names(config.vetoes.disabled)
        except SlowglowError as error:
            raise SlowglowError(f"{subject}: {error}") from None
    return config


def load_config(path: Path | str | None = None, **overrides: Any) -> Config:
    """A TOML file's settings, with ``overrides`` on top: ``search={"window_days": 180}``.

    Only what is given counts as set, so a survey goes on remembering the rest.
    """
    values: dict[str, Any] = {}
    if path is not None:
        values = read_toml(Path(path))
        if bank := _validated(values, path).search.bank:
            values["search"]["bank"] = str((Path(path).parent / Path(bank).expanduser()).resolve())
    return _validated(_merged(values, overrides), "settings")


def overlay(stored: Config, asked: Config) -> Config:
    """The stored settings, changed by those that were set explicitly."""
    given = asked.model_dump(exclude_unset=True)
    values = _merged(stored.model_dump(), given)
    if "ln_lambda_threshold" in given.get("search", {}):
        values["search"]["false_alarms_per_year"] = asked.search.false_alarms_per_year
    if "beam" in given and asked.response is None:
        values["response"] = _GAUSSIAN
    return _validated(values, "settings")


def for_images(asked: Config) -> Config:
    """Images have beams of their own, so a beam that is given is for those that state none."""
    given = asked.model_dump(exclude_unset=True)
    if not given.pop("beam", None):
        return asked
    beam = (asked.beam.ew_deg, asked.beam.ns_deg, asked.beam.angle_deg)
    return _validated(_merged(given, {"input": {"beam_deg": beam}}), "settings")


def _response_for(day: DayMap) -> str:
    from ...stages.response import RESPONSES  # brings in SciPy

    if day.telescope in RESPONSES:
        return day.telescope
    if day.telescope:
        log.warning("%s: no response is called %r; the beam is Gaussian", day.source, day.telescope)
    return _GAUSSIAN


def _defaults_for(day: DayMap, beam: Beam, site: Site) -> dict[str, Any]:
    """Where the defaults, which are CHIME's, do not suit a survey of such maps."""
    if day.grid.kind != "image":
        return {} if site == CHIME_SITE else {"followup": {"instrument": ""}}
    return {
        "search": {"window_days": _IMAGE_WINDOW_DAYS},
        # Visits are weeks apart, and each has a flux scale of its own.
        "calibration": {"warmup_days": 4, "max_gain_error": 9.0},
        "alerts": {"match_radius_deg": _MATCH_BEAMS * beam.ns_deg},
        "followup": {"instrument": (day.telescope or "")[:100]},
    }


def at_site(day: DayMap, site: Site) -> DayMap:
    """The map as made at the survey's site, unless it names one of its own or needs none."""
    if isinstance(grid := day.grid, ImageGrid) or site == CHIME_SITE or grid.site != CHIME_SITE:
        return day
    return replace(day, grid=grid.model_copy(update={"site": site}))


def for_new_survey(asked: Config, day: DayMap) -> Config:
    """The settings, with the site, the beam and the response that the first map implies."""
    given, site = asked.model_dump(exclude_unset=True), getattr(day.grid, "site", asked.site)
    stated = day.beam.model_dump(exclude_unset=True) if day.beam else {}
    if "beam" in given and stated.get("max_ns_deg") == stated.get("ns_deg"):
        stated = {}  # the beam that was given has the say, and widens only if it is meant to
    beam = on_grid(Beam(**stated | given.get("beam", {})), day.grid)
    chimes = day.grid.kind == "ring" and site == CHIME_SITE and not (day.beam or "beam" in given)
    response = asked.response or (_response_for(day) if chimes else _GAUSSIAN)
    values = _merged(_defaults_for(day, beam, site), given)
    return _validated(values | {"site": site, "beam": beam, "response": response}, day.source)


def check(config: Config, grid: Grid, band: Band | None, product: str | None) -> None:
    """Refuse, before anything is stored, a response that is unknown or cannot describe the maps."""
    from ...stages.response import response_of  # brings in SciPy

    response_of(grid, config, band, product)


def _differences(old: Any, new: Any, key: str = "") -> Iterator[str]:
    if isinstance(old, dict):
        for name in old:
            yield from _differences(old[name], new[name], f"{key}.{name}".lstrip("."))
    elif old != new and key != "search.bank" and key.partition(".")[0] not in FREE_SECTIONS:
        yield f"{key} is {'unset' if old is None else old} in the survey, not {new}"


def _bank_name(bank: Bank, config: Config) -> str:
    rows, days = bank.rows(config.search.families), config.search.window_days
    return digest([raw(bank.templates[rows, -days:].astype("f4"))])


def keep_cube(folder: Folder, state: State, config: Config) -> None:
    """The cube's site and sub-bands are fixed when it is made, even against reprocessing."""
    if config.site != state.config.site:
        raise SlowglowError(
            f"{folder.root}: its site is {state.config.site}, not {config.site}; leave the "
            "setting out, or ingest the maps into a new survey"
        )
    asked, channels = config.input.sub_bands, len(state.band.channel_mhz) if state.band else 1
    if asked != state.config.input.sub_bands and min(asked, channels) != folder.n_sub_bands:
        raise SlowglowError(
            f"{folder.root}: input.sub_bands is {folder.n_sub_bands} in the survey, not {asked}; "
            "leave the setting out, or ingest the maps into a new survey"
        )


def reconcile(folder: Folder, state: State, asked: Config) -> State:
    """The state with what may change freely changed. A contradiction is refused."""
    config = overlay(state.config, for_images(asked) if folder.grid.kind == "image" else asked)
    keep_cube(folder, state, config)
    conflicts = list(_differences(state.config.model_dump(), config.model_dump()))
    path = asked.search.bank
    moved_away = path == state.config.search.bank and not Path(path or "").exists()
    if path and not moved_away and _bank_name(load_bank(Path(path)), config) != state.bank:
        conflicts.append(f"{path} is not the survey's bank")
    if conflicts:
        raise SlowglowError(
            f"{folder.root}: {'; '.join(conflicts)}; leave the setting out, or change it with "
            "`slowglow reprocess`"
        )
    return state if config == state.config else replace(state, config=config)


def _own_bank(grid: Grid, search: SearchSettings, mhz: float | None, cluster: Cluster) -> Bank:
    """The packaged bank for such maps if it serves, or else a new one.

    Only a bank with a ladder follows the maps' frequency; any other is always for its own.
    """
    bank = load_bank(IMAGE_BANK if grid.kind == "image" else None)
    mhz = mhz if mhz and bank.ladder else bank.frequency_mhz
    if search.window_days <= bank.window_days and bank.serves(mhz):
        return bank
    from ..bank.files import build_bank  # brings in SciPy

    days, visit_days = search.window_days, min(bank.visit_days, search.window_days // 3)
    log.info(
        "building a template bank for a window of %d days at %g MHz, which takes minutes", days, mhz
    )
    return build_bank(cluster, days, mhz, families=search.families, visit_days=visit_days)


def adopt_bank(
    folder: Folder, config: Config, asked: Config, cluster: Cluster, band: Band | None
) -> State:
    """A state with no days, whose bank suits the settings and has been copied into the survey."""
    search, mhz = config.search, band.middle_mhz if band else None
    bank = (
        load_bank(Path(search.bank))
        if search.bank
        else _own_bank(folder.grid, search, mhz, cluster)
    )
    if asked.search.bank and "window_days" not in asked.search.model_fields_set:
        search = search.model_copy(update={"window_days": bank.window_days})
    if search.window_days > bank.window_days:
        raise SlowglowError(
            f"{search.bank}: the bank spans {bank.window_days} days and the window "
            f"{search.window_days}; make a longer one with `slowglow bank`"
        )
    config = config.model_copy(update={"search": search})
    name = _bank_name(bank, config)
    kept = bank.shortened(search.window_days, search.families).tuned(mhz)
    save_bank(kept, folder.bank_path(name))
    return State(config, name)


def wants_new_bank(folder: Folder, state: State, config: Config) -> bool:
    """Whether ``config`` calls for other templates than the survey's, or it has the old default."""
    old, new = state.config.search, config.search
    if (new.window_days, new.families) != (old.window_days, old.families):
        return True
    if new.bank or new.families:
        return False
    return list(load_bank(folder.bank_path(state.bank)).families) == ["jet"]


def remake_bank(folder: Folder, state: State, cluster: Cluster) -> bool:
    """Write the survey's bank anew, if the same one can be made."""
    search, jets = state.config.search, load_bank(JET_BANK)
    if not search.families and _bank_name(jets, state.config) == state.bank:
        save_bank(jets.shortened(search.window_days), folder.bank_path(state.bank))
        return True
    return adopt_bank(folder, state.config, Config(), cluster, state.band).bank == state.bank
