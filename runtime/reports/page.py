"""Builds one self-contained HTML page. All text that it is given stays text."""

import base64
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from ...config.errors import InputError
from ...config.files import write_whole
from ..records.location import refuse_run_file

# Red and amber are kept for the abnormal.
RED, AMBER, INK, GREY, FAINT = "#c62828", "#c77700", "#22282e", "#6b747d", "#e6e9ec"
_COLOURS = ("#1f66a8", "#35ab72", "#9a4fb5", "#3fa9d6", "#76802b", "#b8579b", "#7a5c48")
_FONT = "system-ui, 'Segoe UI', Roboto, Helvetica, Arial, sans-serif"
_LONGEST_TEXT = 400  # characters of a cell or a label
_SHORT_TEXT = 20  # characters, such as a date and a time, that stay on one line

# The browser itself refuses any request, whatever the chart library may try.
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
)
_STYLE = f"""
body {{ font: 15px/1.45 {_FONT}; color: {INK}; background: white; max-width: 1100px;
  margin: 24px auto; padding: 0 20px; overflow-wrap: break-word }}
h1 {{ font-size: 24px; margin: 0 0 8px }}
h2 {{ font-size: 18px; margin: 28px 0 8px; padding-bottom: 4px; border-bottom: 1px solid {FAINT} }}
h3 {{ font-size: 15px; margin: 20px 0 0 }}
p {{ margin: 6px 0 }}
.note {{ color: {GREY}; font-size: 13px }}
.warning, .failure {{ padding: 6px 12px; border-left: 4px solid {AMBER}; background: #fdf5e6 }}
.failure {{ border-color: {RED}; background: #fcecec }}
table {{ border-collapse: collapse; margin: 8px 0; font-variant-numeric: tabular-nums }}
th, td {{ text-align: left; vertical-align: top; padding: 3px 22px 3px 0; font-size: 14px;
  border-bottom: 1px solid {FAINT} }}
th {{ color: {GREY}; font-weight: 600 }}
tr.abnormal {{ color: {RED} }}
summary {{ cursor: pointer; margin: 6px 0 }}
pre {{ background: #f5f6f7; padding: 8px 12px; white-space: pre-wrap }}
.figure, .printed, tr, .warning, .failure {{ break-inside: avoid }}
td {{ white-space: nowrap }}
td.long {{ white-space: pre-line; overflow-wrap: anywhere }}
@page {{ margin: 14mm 12mm;
  @bottom-right {{ content: counter(page) " / " counter(pages); font: 11px {_FONT} }} }}
@media print {{
  body {{ font-size: 12px; margin: 0; padding: 0; print-color-adjust: exact }}
  th, td, .note {{ font-size: 11px }}
  th, td {{ padding-right: 12px }}
  h2 {{ font-size: 15px; margin-top: 16px }}
  h2, h3, h3 + .note {{ break-after: avoid }}
  .on-paper .figure {{ display: none }}
}}
"""
AXIS = {"gridcolor": FAINT, "zeroline": False, "showline": True, "linecolor": "#b9c0c6"}

Plot = dict[str, Any]  # a trace or a layout, as plotly.js takes it; it may hold numpy arrays


class Page:
    """Add parts from top to bottom, then `write`."""

    def __init__(self, title: str) -> None:
        self._title = escape(_shortened(title))
        self._parts = [f"<h1>{self._title}</h1>"]

    def heading(self, text: str, level: int = 2) -> None:
        self._parts.append(f"<h{level}>{escape(text)}</h{level}>")

    def paragraph(self, text: str, tone: str = "") -> None:
        """`tone` is "note", "warning" or "failure"."""
        self._parts.append(f'<p class="{escape(tone)}">{escape(text)}</p>')

    def code(self, text: str) -> None:
        self._parts.append(f"<pre>{escape(text)}</pre>")

    def table(
        self,
        header: Sequence[str],
        rows: Iterable[Sequence[object]],
        *,
        abnormal: Iterable[int] = (),
        folded_under: str = "",
        whole: bool = False,
    ) -> None:
        """Rows whose position is in `abnormal` are red. Floats get four digits.

        A long text is cut short, unless the table is to be `whole`.
        """
        red = set(abnormal)
        lines = [f"<thead><tr>{_cells('th', header)}</tr></thead>"] if header else []
        for index, row in enumerate(rows):
            opening = '<tr class="abnormal">' if index in red else "<tr>"
            lines.append(f"{opening}{_cells('td', row, whole)}</tr>")
        table = f"<table>{''.join(lines)}</table>"
        if folded_under:
            table = f"<details><summary>{escape(folded_under)}</summary>{table}</details>"
        self._parts.append(table)

    def figure(self, traces: Sequence[Plot], layout: Mapping[str, Any]) -> None:
        """Plotly reads markup in its texts, so pass any of a user's through `label`."""
        defaults = {
            "font": {"family": _FONT, "size": 13, "color": INK},
            "height": 400,
            "margin": {"l": 70, "r": 36, "t": 30, "b": 50},
            "modebar": {"orientation": "v"},
            "hoverlabel": {"namelength": -1},
        }
        figure = {"data": traces, "layout": {**defaults, **layout}}
        text = json.dumps(figure, default=_packed, allow_nan=False).replace("<", "\\u003c")
        self._parts.append(
            f'<div class="figure"></div><script type="application/json">{text}</script>'
        )

    def write(self, path: Path) -> Path:
        """Raises InputError."""
        check_replaceable(path)
        library = files("plotly").joinpath("package_data/plotly.min.js").read_text(encoding="utf-8")
        draw = files(__package__).joinpath("draw.js").read_text(encoding="utf-8")
        body = "\n".join(self._parts).encode(errors="replace").decode()  # odd bytes in file names
        write_whole(
            path,
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f"<title>{self._title.encode(errors='replace').decode()}</title>\n"
            f"<style>{_STYLE}</style></head>\n<body>\n{body}\n"
            f"<script>{library}</script>\n<script>{draw}</script></body></html>\n",
        )
        return path


def check_replaceable(path: Path) -> None:
    """Raise InputError if a page at `path` would take the place of anything but a page."""
    refuse_run_file(path)
    if os.path.lexists(path) and path.suffix.lower() not in (".html", ".htm"):
        problem = "exists, and is no HTML file"
        raise InputError(problem, "Choose another --out, ending in .html.", file=str(path))


def beside(source: Path, ending: str = ".html") -> Path:
    """Return the place for the page about a file."""
    path = source.with_suffix(ending)
    return source.with_name(source.name + ending) if path == source else path


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def label(text: str) -> str:
    """Return text that Plotly shows as it is."""
    return escape(_shortened(text), quote=False).replace("%{", "%&#123;")


def rounded(value: float) -> str:
    """Return four digits, without an exponent up to a billion."""
    return f"{float(f'{value:.4g}'):.9g}"


def _shortened(text: str) -> str:
    return text if len(text) <= _LONGEST_TEXT else f"{text[:_LONGEST_TEXT]}…"


def _cells(tag: str, values: Iterable[object], whole: bool = False) -> str:
    texts = (rounded(value) if isinstance(value, float) else str(value) for value in values)
    return "".join(
        (f"<{tag}>" if len(text) <= _SHORT_TEXT else f'<{tag} class="long">')
        + f"{escape(text if whole else _shortened(text))}</{tag}>"
        for text in texts
    )


def _packed(values: Any) -> dict[str, str]:
    return {"dtype": "f8", "bdata": base64.b64encode(np.asarray(values, "<f8").tobytes()).decode()}
