"""Writing files that others may be reading, and telling whether one has changed."""

from pathlib import Path

from ..store.files import write_whole


def file_signature(path: Path) -> list[object] | None:
    """Changes whenever the file does; None if there is none."""
    try:
        status = path.stat()
    except OSError:
        return None
    return [str(path), status.st_size, status.st_mtime_ns, status.st_ctime_ns]


def holds(path: Path, content: bytes) -> bool:
    try:
        return path.stat().st_size == len(content) and path.read_bytes() == content
    except FileNotFoundError:
        return False


def replace_file(path: Path, content: bytes, *, durable: bool = False) -> None:
    """Put the content in place at a stroke."""
    write_whole(path, [content], path.parent, durable=durable)
