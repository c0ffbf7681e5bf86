"""Settings in TOML: a user's file, and the survey's readable copy."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from ...schemas.config import Config
from ...schemas.errors import SlowglowError
from .folder import CONFIG, Folder

_MAX_BYTES = 2**20
_MAX_DOTS = 100
"""On one line. The parser's memory grows with the square of a dotted key's parts."""

_HEADER = """\
# A copy of the settings that this survey remembers; edits are overwritten. To change them, edit a
# copy and pass it to `slowglow reprocess --config`.
"""


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise SlowglowError(f"{path}: cannot read the configuration ({error.strerror})") from None
    if len(data) > _MAX_BYTES:
        raise SlowglowError(f"{path}: larger than 1 MiB, the limit for a configuration")
    try:
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise SlowglowError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path) -> dict[str, Any]:
    text = _text(path)
    too_deep = SlowglowError(f"{path}: nested too deeply; a setting is a [section], key and value")
    if any(line.partition("#")[0].count(".") > _MAX_DOTS for line in text.split("\n")):
        raise too_deep
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise SlowglowError(f"{path}: not valid TOML: {error}") from None


def write_copy(folder: Folder, config: Config) -> None:
    """Keep the readable copy of the settings current."""
    text = _HEADER + tomli_w.dumps(config.model_dump(mode="json", exclude_none=True))
    folder.refresh(CONFIG, [text.encode()])
