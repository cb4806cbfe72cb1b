"""Writes a run file from a thread of its own, so that the disk never holds up a scan."""

import json
import logging
import math
import platform
import sqlite3
import threading
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple
from datetime import datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ...config.errors import InputError
from ..rig.rig import Rig
from ..signals import Command, Delivery, Event, Readings, Sample
from .device_news import packed
from .layout import columns_of, sample_tables, schema

_FLUSH_EVERY = 0.5  # seconds; about as much is lost if the process is killed
_BATCH_VALUES = 16_000  # few enough to be still in the processor's cache when they are stored
_MOST_WAITING = 500_000  # samples kept in memory while the disk fails; the oldest go first
_LIBRARIES = ("reactorloop", "numpy", "scipy", "casadi", "simpy", "pymodbus", "asyncua")
_version = cache(version)  # each look-up parses a package's metadata, and a campaign has many runs
# SQLite stores NaN as NULL, and binds floats and ints several times faster than None and bools.
_NULL = math.nan
_READERS_TIME = 2000  # milliseconds that the end of a run waits for a query to finish
_log = logging.getLogger("reactorloop")

Row = tuple[Any, ...]


class Recorder:
    """`add` only queues. A disk that fails is tried again; `warn` and `recovered` are told.

    In `virtual_time` no deadline can be missed, so `add` writes each full batch itself, and a
    run of any length needs the same memory.
    """

    def __init__(
        self,
        path: Path,
        rig: Rig,
        about: Mapping[str, Any],
        truth: Sequence[str],
        *,
        virtual_time: bool,
        warn: Callable[[str], None],
        recovered: Callable[[], None] = lambda: None,
    ) -> None:
        """Fill the empty file at `path`. Raises InputError if it cannot be written."""
        self.failure = ""
        self.progress: Mapping[str, Any] | None = None  # the latest is stored with each batch
        self._path = path
        self._stored_progress: Mapping[str, Any] | None = None
        self._warn = warn
        self._recovered = recovered
        self._virtual_time = virtual_time
        self._no_truth = [_NULL] * len(truth)
        self._samples: deque[Row] = deque(maxlen=_MOST_WAITING)
        self._commands: deque[Row] = deque()
        self._events: deque[Row] = deque(maxlen=_MOST_WAITING)
        self._about: deque[Row] = deque()
        self._unwritten: dict[str, list[Row]] = {}
        self._filled_batch = False  # since the thread last looked
        self._writing = threading.Lock()
        self._closing = threading.Event()
        self.note(
            name=rig.name,
            rig=rig.document.table,
            design=rig.design,
            sources={own.name: own.digest for own in rig.document.classes.values()},
            period=rig.period,
            started=_timestamp(),
            versions={"python": platform.python_version()} | {n: _version(n) for n in _LIBRARIES},
            platform=platform.platform(),
            **about,
        )
        columns = columns_of(rig, truth)
        self._batch, self._tables = _BATCH_VALUES // len(columns), sample_tables(len(columns))
        self._unwritten["columns"] = [astuple(column) for column in columns]
        try:
            self._database = sqlite3.connect(path, check_same_thread=False)
            self._database.executescript(
                # Each commit outlasts a power cut. On macOS only `fullfsync` reaches the disk.
                f"PRAGMA synchronous = {'OFF' if virtual_time else 'FULL'}; PRAGMA fullfsync = ON;"
                f"BEGIN; {schema(columns)} COMMIT; PRAGMA journal_mode = WAL;"
            )
            self._write()
        except sqlite3.Error as error:
            problem = f"cannot be written ({error})"
            raise InputError(problem, "Choose another --out.", file=str(path)) from None
        self._thread = threading.Thread(target=self._keep_flushing, name="recorder", daemon=True)
        self._thread.start()

    def add(
        self,
        readings: Readings,
        commands: Sequence[Command],
        sample: Sample,
        applied: Sequence[float],
        write_failure: str,
        clock: float,
        lateness: float,
        missed: int,
        delivery: Delivery | None = None,
    ) -> None:
        """Queue one scan: all that went in, and all that came out."""
        for command in commands:
            self.add_command(sample.tick, command)
        plc_heartbeat: float | str | None = readings.plc_heartbeat
        if plc_heartbeat != plc_heartbeat:
            plc_heartbeat = "nan"  # or it would be stored like the None of a PLC without this tag
        self._samples.append(
            (
                sample.tick,
                sample.time,
                *readings.values,
                *sample.setpoints,
                *sample.qualities,
                *applied,
                *sample.demands,
                *sample.outputs,
                *readings.readbacks,
                *sample.modes,
                *sample.estimates,
                *sample.step,
                lateness,
                clock,
                missed,
                _NULL if sample.heartbeat is None else sample.heartbeat,
                1 if sample.alarm else 0,
                1 if readings.trip else 0,
                _NULL if plc_heartbeat is None else plc_heartbeat,
                readings.failure,
                write_failure,
                packed(readings.devices, delivery) if readings.devices or delivery else "",
                *(self._no_truth and (readings.truth or self._no_truth)),
            )
        )
        if self._virtual_time and len(self._samples) >= self._batch and not self.failure:
            self._filled_batch = True
            self._flush()

    def add_command(self, tick: int, command: Command) -> None:
        self._commands.append((tick, *astuple(command)))

    def add_event(self, event: Event) -> None:
        self._events.append(astuple(event))

    def note(self, **facts: Any) -> None:
        """Queue facts about the run as a whole."""
        self._about.extend((key, json.dumps(fact)) for key, fact in facts.items())

    def close(self) -> None:
        """Write what is left. If that fails, `failure` says why."""
        self.note(ended=_timestamp())
        self._closing.set()
        self._thread.join()
        self._flush()
        try:
            # One file again, which can be copied, and read from a read-only folder.
            self._database.executescript("PRAGMA busy_timeout = 0; PRAGMA journal_mode = DELETE")
        except sqlite3.Error:
            if not self._fold_log_in():
                _log.warning(
                    "Warning: the end of the record is still in %s-wal, since a program is reading "
                    "the run file or the disk is full. Copy the two files together.",
                    self._path,
                )
        finally:
            self._database.close()

    def _fold_log_in(self) -> bool:
        """While another program has the file open, the log stays. The file can still be whole."""
        try:
            self._database.execute(f"PRAGMA busy_timeout = {_READERS_TIME}")
            [(_, logged, folded)] = self._database.execute("PRAGMA wal_checkpoint(FULL)")
        except sqlite3.Error:
            return False
        return bool(logged == folded >= 0)

    def _keep_flushing(self) -> None:
        while not self._closing.wait(_FLUSH_EVERY):
            # A fast simulation stores its own batches, and would only have to wait for this thread.
            if not self._filled_batch:
                self._flush()
            self._filled_batch = False

    def _flush(self) -> None:
        with self._writing:
            try:
                if self._unwritten:
                    self._write()
                self._write()
                if self.failure:
                    self._recovered()
                self.failure = ""
            except sqlite3.Error as error:
                if not self.failure:
                    self._warn(f"the run file cannot be written ({error}); control goes on")
                self.failure = f"the run file is incomplete: {error}"

    def _write(self) -> None:
        """Store one transaction: the rows that failed last time, or else all that wait."""
        if "samples" not in self._unwritten:
            if (progress := self.progress) is not self._stored_progress:
                self.note(progress=progress)
                self._stored_progress = progress
            # Samples are taken first, so that none is stored ahead of its commands.
            for table in ("samples", "commands", "events", "about"):
                queue = getattr(self, f"_{table}")
                self._unwritten[table] = [queue.popleft() for _ in range(len(queue))]
            if len(self._tables) > 1:
                whole = self._unwritten["samples"]
                for table, part in self._tables.items():
                    self._unwritten[table] = [(row[0], *row[part]) for row in whole]
        with self._database:
            for table, rows in self._unwritten.items():
                if rows:
                    marks = ",".join("?" * len(rows[0]))
                    verb = "REPLACE" if table == "about" else "INSERT"
                    self._database.executemany(f"{verb} INTO {table} VALUES ({marks})", rows)
        self._unwritten.clear()


def _timestamp() -> str:
    return datetime.now().astimezone().isoformat(timespec="milliseconds")
