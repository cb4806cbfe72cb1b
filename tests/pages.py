"""Reads back what a report holds."""

import base64
import json
from html.parser import HTMLParser
from pathlib import Path

import numpy as np


class ReadPage(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.text, self.figures, self.tags, self.attributes = "", [], [], set()
        self._inside = None
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes |= {name for name, _ in attributes}
        self._inside = dict(attributes).get("type", tag)

    def handle_data(self, data):
        if self._inside == "application/json" and data.strip():
            self.figures.append(json.loads(data, object_hook=_unpacked))
        elif self._inside not in ("script", "style"):
            self.text += f"{data} "

    def traces(self, name, figure=0):
        """The drawn lines of this name, from the top panel down."""
        drawn = self.figures[figure]["data"]
        return [t for t in drawn if t.get("name") == name and isinstance(t["x"], np.ndarray)]


def _unpacked(table):
    return np.frombuffer(base64.b64decode(table["bdata"])) if "bdata" in table else table
