"""The published schema, judged by the jsonschema library."""

import json
import tomllib

import pytest
from jsonschema import Draft202012Validator
from own_files import RIG

from reactorloop.runtime import bundled_rigs, rig_schema
from support import ROOT, cli

VALIDATOR = Draft202012Validator(rig_schema())


def is_valid(text):
    return VALIDATOR.is_valid(tomllib.loads(text))


def test_the_published_schema_is_current():
    printed = json.loads(cli("schema").stdout)
    Draft202012Validator.check_schema(printed)
    json.dumps(printed, allow_nan=False)
    published = json.loads((ROOT / "docs/rig.schema.json").read_text(encoding="utf-8"))
    assert published == printed, "Run: reactorloop schema > docs/rig.schema.json"


@pytest.mark.parametrize("name", bundled_rigs())
def test_every_bundled_rig_is_valid(name):
    VALIDATOR.validate(tomllib.loads(bundled_rigs()[name].read_text(encoding="utf-8")))


def test_only_a_rig_that_extends_another_may_be_incomplete():
    assert is_valid(RIG)
    assert not is_valid(RIG.replace(", safe = 0", ""))
    assert is_valid('extends = "base.toml"\n' + RIG.replace(", safe = 0", ""))


@pytest.mark.parametrize(
    ("right", "old", "new"),
    [
        ("safety.hold_for = 3", "safety", "saftey"),
        ("sensors.T.trip_above = 90", "above", "abve"),
        ("sensors.T.trip_above = false", "false", "true"),
        ("loops.temperature = false", "false", "1"),
        ('loops.temperature.period = "2 min"', "min", "minutes"),
        ("loops.temperature.period = 2", "2", "0"),
        ('plant.model = "pmma"', "pmma", "pma"),
        ('loops.a.controller = { type = "smith", lambda = "40 s" }', "lambda", "lamda"),
        ('loops.a.controller = { type = "pid", gain = 1 }', "pid", "smith"),
        ('loops.a.controller = { type = "gmc", tau = "1 min", xi = [1] }', "1 min", "soon"),
        ('loops.a.controller = { type = "my.py:Law", any = 1 }', "my.py:Law", "Law"),
        ('setpoints.T = [[0, 1], ["2 min", 3]]', ", 3", ""),
        ('setpoints.T = { file = "profile.csv" }', "file =", "fil ="),
        ("setpoints.T = { start = 1, steps = [{ hold = 5 }] }", "hold", "hodl"),
        ("simulation.events = [{ at = 1, parameters = { gain = 2 } }]", "at = 1, ", ""),
        ('modbus.tags.T = { reference = 30001, type = "int16" }', "int16", "int17"),
        ('opcua.tags.T = "ns=2;i=1"', '"ns=2;i=1"', "{ nod = 1 }"),
    ],
)
def test_a_mistake_is_invalid(right, old, new):
    assert is_valid(f'extends = "heater-pi"\n{right}')
    assert not is_valid(f'extends = "heater-pi"\n{right.replace(old, new)}')


def test_the_page_of_keys_is_current_and_describes_every_key_of_the_schema():
    page = (ROOT / "docs/reference/rig-keys.md").read_text(encoding="utf-8")
    remedy = "Run: reactorloop schema --markdown > docs/reference/rig-keys.md"
    assert page == cli("schema", "--markdown").stdout, remedy
    schema = rig_schema()
    del schema["$defs"]["Controller"]  # which only chooses among the laws
    for name, table in {"rig": schema, **schema["$defs"]}.items():
        for key, part in table["properties"].items():
            assert f"- `{key}`" in page, (name, key)
            assert key == "tags" or part["description"] in page, (name, key)
