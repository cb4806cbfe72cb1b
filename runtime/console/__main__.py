"""The page of `--ui`: a run file's path comes on standard input, and the URL goes out."""

import json
import sys
from pathlib import Path

from ...config.errors import InputError
from .launch import lower_priority


def main() -> None:
    lower_priority()
    from .server import serve_page  # the slow import, so it comes second

    if not (order := sys.stdin.readline()):
        return  # the run never started
    try:
        serve_page(Path(json.loads(order)), lambda url: print(url, flush=True))
    except InputError as error:
        print(" ".join(str(error).split()), flush=True)


main()
