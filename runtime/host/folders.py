"""Paths as each system spells them, and the folders that lie on another computer."""

from contextlib import suppress
from pathlib import PurePath
from urllib.parse import quote

_NETWORK_SYSTEMS = {"afpfs", "cifs", "davfs", "nfs", "nfs4", "smb3", "smbfs", "sshfs", "webdav"}


def sqlite_uri(path: PurePath, mode: str) -> str:
    """Return the URI of an absolute path. SQLite refuses `as_uri`'s for a Windows network drive."""
    text = quote(path.as_posix(), safe="/:", errors="surrogateescape")
    return f"file://{'' if text.startswith('/') else '/'}{text}?mode={mode}"


def is_on_network(path: PurePath) -> bool:
    """Judge a resolved path, in which a mapped drive has become its server's name."""
    if path.drive.startswith("\\\\"):
        return True
    import psutil

    with suppress(OSError):
        mounts = [m for m in psutil.disk_partitions(all=True) if path.is_relative_to(m.mountpoint)]
        # Of two on one folder, the later hides the earlier.
        if mount := max(reversed(mounts), key=lambda m: len(m.mountpoint), default=None):
            system = mount.fstype.removeprefix("fuse.")
            return system in _NETWORK_SYSTEMS or "remote" in mount.opts.split(",")
    return False
