"""Settings in TOML: a user's file, and the survey's readable copy."""

import codecs
import re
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

_UNREADABLE = "\N{REPLACEMENT CHARACTER}"
_BEFORE_VALUE = re.compile(r"""^[^"'#\n]*""", re.MULTILINE)
"""A line up to any string or comment. Text pasted from a page has no-break spaces there."""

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
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return _BEFORE_VALUE.sub(lambda found: found[0].replace("\xa0", " "), text)


def _refuse_unreadable(path: Path, text: str) -> None:
    """Bytes of another encoding are harmless in a comment, but a value's would be a guess."""
    lines = [(i, line) for i, line in enumerate(text.split("\n"), start=1) if _UNREADABLE in line]
    if lines:
        number = next(
            (i for i, line in lines if _UNREADABLE in line.partition("#")[0]), lines[0][0]
        )
        raise SlowglowError(f"{path}: line {number} is not UTF-8; save the file as UTF-8")


def read_toml(path: Path) -> dict[str, Any]:
    text = _text(path)
    too_deep = SlowglowError(f"{path}: nested too deeply; a setting is a [section], key and value")
    if any(line.partition("#")[0].count(".") > _MAX_DOTS for line in text.split("\n")):
        raise too_deep
    try:
        if _UNREADABLE in repr(values := tomllib.loads(text)):
            _refuse_unreadable(path, text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        _refuse_unreadable(path, re.sub("#.*", "", text))
        raise SlowglowError(f"{path}: not valid TOML: {error}") from None
    return values


def write_copy(folder: Folder, config: Config) -> None:
    """Keep the readable copy of the settings current."""
    text = _HEADER + tomli_w.dumps(config.model_dump(mode="json", exclude_none=True))
    folder.refresh(CONFIG, [text.encode()])
