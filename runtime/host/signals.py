"""The signals by which a system asks a program to end."""

import signal
import threading


def ending_signals() -> list[signal.Signals]:
    """Return those that this thread may handle. Under nohup a hang-up is ignored, and stays so."""
    if threading.current_thread() is not threading.main_thread():
        return []
    names = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    known = [getattr(signal, name) for name in names if hasattr(signal, name)]
    return [s for s in known if s.name != "SIGHUP" or signal.getsignal(s) != signal.SIG_IGN]
