"""The tables of a run file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..rig.rig import Rig

RUN_FORMAT = 1
WIDE_FORMAT = 2  # the same, with columns that go on in further tables
APPLICATION_ID = 0x524C4F50  # "RLOP", in the SQLite header
MOST_COLUMNS = 2000  # of a table or a query, unless SQLite was built for more


@dataclass(frozen=True)
class Column:
    """A column of `samples`. Users' names are only ever values, so they never reach a query."""

    name: str  # as `export` shows it
    stored_as: str
    unit: str = ""
    exported: bool = True


def step_column(rig: Rig) -> list[str]:
    """Return the name of the column for the procedure's step, if there is one."""
    taken = "step" in rig.sensors or "step" in rig.actuators
    return ["procedure.step" if taken else "step"] if rig.settings.procedure else []


def columns_of(rig: Rig, truth: Sequence[str]) -> list[Column]:
    """Return the columns in the order in which the recorder fills them."""
    sensors = {name: sensor.unit for name, sensor in rig.sensors.items()}
    actuators = {name: actuator.unit for name, actuator in rig.actuators.items()}
    state_units = {name: state.unit for name, state in rig.true_model.states.items()}
    true_units = {**rig.true_model.derived_units, **state_units}

    def each(units: Mapping[str, str], name: str, stem: str, exported: bool = True) -> list[Column]:
        return [
            Column(name.format(signal), f"{stem}_{index}", unit, exported)
            for index, (signal, unit) in enumerate(units.items())
        ]

    return [
        Column("scan.tick", "tick", exported=False),
        Column("time", "time", "s"),
        *each(sensors, "{}", "reading"),
        *each(sensors, "{}.setpoint", "setpoint"),
        *each(dict.fromkeys(sensors, ""), "{}.quality", "quality"),
        *each(actuators, "{}", "applied"),
        *each(actuators, "{}.demand", "demand"),
        *each(actuators, "{}.output", "output", exported=False),
        *each(actuators, "{}.readback", "readback", exported=False),
        *each(dict.fromkeys(rig.loops, ""), "{}.mode", "mode"),
        *each(rig.estimates, "estimate.{}", "estimate"),
        *each(dict.fromkeys(step_column(rig), ""), "{}", "step"),
        Column("lateness", "lateness", "s"),
        Column("scan.clock", "clock", "s", exported=False),
        Column("scan.missed", "missed", exported=False),
        Column("scan.heartbeat", "heartbeat", exported=False),
        Column("scan.alarm", "alarm", exported=False),
        Column("scan.trip_input", "trip_input", exported=False),
        Column("scan.plc_heartbeat", "plc_heartbeat", exported=False),
        Column("scan.read_failure", "read_failure", exported=False),
        Column("scan.write_failure", "write_failure", exported=False),
        Column("scan.devices", "devices", exported=False),
        *each({name: true_units.get(name, "") for name in truth}, "true.{}", "true"),
    ]


def sample_tables(columns: int) -> dict[str, slice]:
    """Return by table the columns that it holds beside the tick."""
    return {
        f"samples_{number}" if number > 1 else "samples": slice(first, first + MOST_COLUMNS - 1)
        for number, first in enumerate(range(1, columns, MOST_COLUMNS - 1), 1)
    }


def schema(columns: Sequence[Column]) -> str:
    # With no declared type, SQLite keeps each float bit for bit. NaN becomes NULL.
    samples = [
        f"CREATE TABLE {table} (tick INTEGER PRIMARY KEY, "
        f"{', '.join(column.stored_as for column in columns[part])});"
        for table, part in sample_tables(len(columns)).items()
    ]
    return f"""
        PRAGMA application_id = {APPLICATION_ID};
        PRAGMA user_version = {WIDE_FORMAT if samples[1:] else RUN_FORMAT};
        CREATE TABLE about (key TEXT PRIMARY KEY, json TEXT);
        CREATE TABLE columns (name TEXT, stored_as TEXT, unit TEXT, exported INTEGER);
        {"".join(samples)}
        CREATE TABLE commands (tick INTEGER, kind TEXT, target TEXT, value);
        CREATE TABLE events (time REAL, kind TEXT, source TEXT, message TEXT);
    """
