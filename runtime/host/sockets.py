"""What differs between the systems' sockets."""

import os
import socket
import struct
import sys
from pathlib import Path

# Windows has none in Python. Elsewhere the path's limit is 104 or 108 bytes.
_LONGEST_PATH = 0 if sys.platform == "win32" else 100
FILE_FAMILY: int = getattr(socket, "AF_UNIX", socket.AF_UNSPEC)


def can_be_a_socket(path: Path) -> bool:
    """Whether a socket of `FILE_FAMILY` can listen there."""
    return len(os.fsencode(path)) <= _LONGEST_PATH


def reset_on_close(connection: socket.socket) -> None:
    """Make a close discard what has not been sent. Raises OSError."""
    linger = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
