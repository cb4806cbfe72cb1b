"""Shows a page in a graphical browser. `webbrowser` would start a text browser, and wait for it."""

import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

_OPENERS = ("xdg-open", "firefox", "chromium", "chromium-browser", "google-chrome")


def open_in_browser(path: Path) -> bool:
    """Start a browser without waiting for it. Return False where there is none."""
    try:
        if sys.platform == "win32":
            os.startfile(path.resolve())
            return True
        if not (opener := _opener()):
            return False
        # Cut off from the terminal, which it can then neither take over nor keep open.
        nothing = subprocess.DEVNULL
        browser = subprocess.Popen(
            [opener, path.resolve()],
            stdin=nothing,
            stdout=nothing,
            stderr=nothing,
            start_new_session=True,
        )
    except OSError:
        return False
    threading.Thread(target=browser.wait, daemon=True).start()
    return True


def _opener() -> str | None:
    if sys.platform == "darwin":
        return shutil.which("open")
    if not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        return None
    return next(filter(None, map(shutil.which, _OPENERS)), None)
