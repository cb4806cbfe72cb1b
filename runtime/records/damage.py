"""Finds the damage that SQLite would not: it reads the missing end of a last page as zeros."""

from contextlib import suppress
from pathlib import Path

_LOG_HEADER, _FRAME_HEADER = 32, 24  # bytes; a frame starts with its page's number


def missing_bytes(path: Path, page_size: int, pages: int) -> int:
    """Return how much of a page that is in use has been cut off a database's end."""
    whole_pages, rest = divmod(path.stat().st_size, page_size)
    if not rest or whole_pages >= pages or _is_logged(path, page_size, whole_pages + 1):
        return 0
    return page_size - rest


def _is_logged(path: Path, page_size: int, page: int) -> bool:
    """A full disk can leave half a page in the file, with the whole of it still in the log."""
    # SQLite keeps no lock on the log, so to open it drops none.
    with suppress(OSError), Path(f"{path.resolve()}-wal").open("rb") as log:
        log.seek(_LOG_HEADER)
        while frame := log.read(_FRAME_HEADER + page_size):
            if int.from_bytes(frame[:4]) == page:
                return True
    return False
