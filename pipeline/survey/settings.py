"""Reading a configuration, and squaring it with the one that a survey remembers."""

import codecs
import logging
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from ...schemas.base import explain
from ...schemas.config import FREE_SECTIONS, Config
from ...schemas.errors import SlowglowError
from ...stages.search.bank import Bank
from ..bank.files import build_bank, load_bank, save_bank
from ..cluster import Cluster
from ..store.files import digest, flush, raw
from ..store.folder import BANKS, CONFIG, Folder
from ..store.ledger import State

log = logging.getLogger("slowglow")

_HEADER = """\
# A copy of the settings that this survey remembers; edits are overwritten. To change them, edit a
# copy and pass it to `slowglow reprocess --config`.
"""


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
        return Config.model_validate(values)
    except ValidationError as error:
        raise SlowglowError(f"{subject}: {explain(error)}") from None


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if wide else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise SlowglowError(f"{path}: cannot read the configuration ({error.strerror})") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise SlowglowError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise SlowglowError(f"{path}: not valid TOML: {error}") from None


def load_config(path: Path | str | None = None, **overrides: Any) -> Config:
    """A TOML file's settings, with ``overrides`` on top: ``search={"window_days": 180}``.

    Only what is given counts as set, so a survey goes on remembering the rest.
    """
    values: dict[str, Any] = {}
    if path is not None:
        values = _read_toml(Path(path))
        if bank := _validated(values, path).search.bank:
            values["search"]["bank"] = str((Path(path).parent / Path(bank).expanduser()).resolve())
    return _validated(_merged(values, overrides), "settings")


def overlay(stored: Config, asked: Config) -> Config:
    """The stored settings, changed by those that were set explicitly."""
    given = asked.model_dump(exclude_unset=True)
    values = _merged(stored.model_dump(), given)
    if "ln_lambda_threshold" in given.get("search", {}):
        values["search"]["false_alarms_per_year"] = asked.search.false_alarms_per_year
    return _validated(values, "settings")


def _differences(old: Any, new: Any, key: str = "") -> Iterator[str]:
    if isinstance(old, dict):
        for name in old:
            yield from _differences(old[name], new[name], f"{key}.{name}".lstrip("."))
    elif old != new and key != "search.bank" and key.partition(".")[0] not in FREE_SECTIONS:
        yield f"{key} is {'unset' if old is None else old} in the survey, not {new}"


def _bank_name(bank: Bank, config: Config) -> str:
    return digest([raw(bank.templates[:, -config.search.window_days :].astype("f4"))])


def reconcile(folder: Folder, state: State, asked: Config) -> State:
    """The state with what may change freely changed. A contradiction is refused."""
    config = overlay(state.config, asked)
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


def adopt_bank(folder: Folder, config: Config, asked: Config, cluster: Cluster) -> State:
    """A state with no days, whose bank suits the settings and has been copied into the survey."""
    search = config.search
    bank = load_bank(Path(search.bank) if search.bank else None)
    if asked.search.bank and "window_days" not in asked.search.model_fields_set:
        search = search.model_copy(update={"window_days": bank.window_days})
    if search.window_days > bank.window_days and search.bank:
        raise SlowglowError(
            f"{search.bank}: the bank spans {bank.window_days} days and the window "
            f"{search.window_days}; make a longer one with `slowglow bank`"
        )
    if search.window_days > bank.window_days:
        log.info("building a template bank for a window of %d days", search.window_days)
        bank = build_bank(cluster, search.window_days)
    config = config.model_copy(update={"search": search})
    name = _bank_name(bank, config)
    save_bank(bank.shortened(search.window_days), folder.root / BANKS / f"{name}.npz")
    flush(folder.root / BANKS)
    return State(config, name)


def write_copy(folder: Folder, config: Config) -> None:
    """Keep the readable copy of the settings current."""
    text = _HEADER + tomli_w.dumps(config.model_dump(mode="json", exclude_none=True))
    path = folder.root / CONFIG
    if not path.exists() or path.read_bytes() != text.encode():
        folder.write(CONFIG, [text.encode()], derived=True)
