"""The manual's examples run as written, and its links lead somewhere.

In each page, top to bottom and in an empty folder: a block after `<!-- file: NAME -->` is saved,
`python` and `sh` blocks run, and a `toml` block must be a valid rig.
`<!-- not run -->` before a block skips it. Other blocks show output, as `text` or `json`.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from reactorloop.runtime import load_rig
from support import ROOT, write_rig

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?:^<!-- (.*?) -->\n+)?^```(\w*)\n((?s:.*?))^```", re.MULTILINE)
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def execute(*words):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path}
    done = subprocess.run(words, capture_output=True, text=True, env=environment, timeout=500)
    assert done.returncode == 0, done.stdout + done.stderr


@every_page
def test_examples_run(page):
    python = []
    for note, language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if note.startswith("file: "):
            write_rig(text, note.removeprefix("file: "))
        elif note == "not run":
            continue
        elif language == "python":
            python.append(text)
        elif language == "sh":
            if not shutil.which("bash"):
                pytest.skip("the examples need bash")
            execute("bash", "-euo", "pipefail", "-c", text)
        elif language == "toml":
            load_rig(write_rig(text, "example.toml"))
        else:
            assert language in {"text", "json"}, text
    if python:
        execute(sys.executable, write_rig("\n".join(python), "example.py"))


@every_page
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), f"{page.name} links to {file}"
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page for page in PAGES[1:] if page.relative_to(ROOT).as_posix() not in readme] == []
