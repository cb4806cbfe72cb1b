"""Helpers that many tests share."""

import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from typer.testing import CliRunner

from reactorloop.runtime import Operator, RunFile, RunSummary, load_rig, simulate
from reactorloop.runtime.cli import app

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "reactorloop.runtime.cli"]


@dataclass
class Trace:
    """A finished run in memory."""

    summary: RunSummary
    columns: dict
    events: list

    @classmethod
    def of(cls, summary):
        with RunFile(summary.run) as run:
            names = list(run.columns)
            columns = {
                name: np.array(values, dtype=str if isinstance(values[0], str) else float)
                for name, values in zip(names, zip(*run.rows(names), strict=True), strict=True)
            }
            return cls(summary, columns, list(run.events()))

    def __getitem__(self, name):
        return self.columns[name]

    def at(self, time, name):
        """The value in the last scan at or before `time`."""
        return self[name][np.searchsorted(self["time"], time + 1e-9) - 1]

    def messages(self, kind):
        return [event.message for event in self.events if event.kind == kind]


def simulated(rig, overrides=None, script=(), **options):
    return Trace.of(simulate(load_rig(rig, overrides), operator=Operator(script), **options))


def write_rig(text, name="rig.toml"):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def cli(*arguments):
    """Run a command in this process. An unexpected exception is raised, not swallowed."""
    return CliRunner().invoke(app, [str(word) for word in arguments], catch_exceptions=False)


def cli_process(*arguments, **options):
    words = [*COMMAND, *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, timeout=300, **options)
