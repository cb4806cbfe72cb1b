"""Commands for the user to paste."""

import os
import shlex
import subprocess


def command_line(*words: object) -> str:
    """Return `reactorloop` with these words, quoted for this system's shell."""
    texts = ["reactorloop", *map(str, words)]
    return subprocess.list2cmdline(texts) if os.name == "nt" else shlex.join(texts)
