"""Writing files that others may be reading."""

from pathlib import Path

from ..store.files import write_whole


def replace_file(path: Path, content: bytes, *, durable: bool = False) -> bool:
    """Put the content in place at a stroke, unless it is there already. True if it was not."""
    try:
        if path.stat().st_size == len(content) and path.read_bytes() == content:
            return False
    except FileNotFoundError:
        path.parent.mkdir(parents=True, exist_ok=True)
    write_whole(path, [content], path.parent, durable=durable)
    return True
