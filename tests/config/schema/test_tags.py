"""Tag maps in the rig file, and the numbers that their registers hold."""

import struct

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from wire import HEATER_TAGS, heater

from reactorloop.config.schema.raw_numbers import RawFormat
from reactorloop.config.schema.tags import parse_node
from reactorloop.runtime import InputError, load_rig
from support import cli, write_rig

T, HEATER = HEATER_TAGS["T"], HEATER_TAGS["heater"]


@pytest.mark.parametrize(
    ("given", "table", "address"),
    [
        ({"reference": 40001, "type": "int16"}, "holding", 0),
        ({"reference": 465536, "type": "int16"}, "holding", 65535),
        ({"reference": 30012, "type": "int16", "table": "input"}, "input", 11),
        ({"reference": 10001}, "discrete", 0),
        ({"reference": 17}, "coil", 16),
        ({"address": 40001, "type": "int16", "table": "holding"}, "holding", 40001),
    ],
)
def test_a_reference_counts_from_one_and_an_address_is_never_guessed(given, table, address):
    tag = heater(trip=given | {"device": 2}).settings.modbus.tags["trip"]
    assert (tag.table, tag.address) == (table, address)


@pytest.mark.parametrize(
    ("tags", "key", "words"),
    [
        ({"T": T | {"reference": 30001}}, "T.reference", "Keep one"),
        ({"T": {"reference": 40000, "type": "int16"}}, "T.reference", "no Modbus reference"),
        ({"T": {"reference": 40002, "table": "input"}}, "T.reference", "'holding'"),
        ({"T": {"address": 0, "type": "int16"}}, "T.table", "required"),
        ({"T": {"table": "input", "address": 0}}, "T.type", "required"),
        ({"T": {"table": "input", "adress": 0}}, "T.adress", "Did you mean 'address'"),
        ({"T": T | {"scale": 0}}, "T.scale", "zero"),
        ({"T": T | {"scale": 0.001}}, "T", "trip_above, 95, is never passed"),
        ({"T": T | {"type": "float32", "address": 65535}}, "T.address", "two registers"),
        ({"T": T | {"type": "bit"}}, "T.bit", "together"),
        ({"T": T | {"table": "coil"}}, "T.type", "single bits"),
        ({"T": T | {"readback": T}}, "T.readback", "only an actuator"),
        ({"T": False}, "T", "missing"),
        ({"haeter": HEATER}, "haeter", "Did you mean 'heater'"),
        ({"heater": HEATER | {"scale": 0.001}}, "heater", "holds 0 to 65.535"),
        ({"heater": HEATER | {"offset": 4}}, "heater", "does not fit"),
        ({"heater": HEATER | {"scale": 500}}, "heater", "too coarse"),
        ({"heater": HEATER | {"table": "input", "address": 5}}, "heater", "cannot be written"),
        ({"heater": HEATER | {"address": 9, "type": "float32"}}, "heartbeat", "overlaps"),
        ({"heater": HEATER | {"readback": T}}, "heater.readback", "overlaps the tag 'T'"),
        ({"heartbeat": {"reference": 1, "write": "on-change"}}, "heartbeat.write", "every scan"),
        ({"heater": HEATER | {"deadband": 1}}, "heater.deadband", "on-change"),
        ({"heater": HEATER | {"write_function": 5}}, "heater.write_function", "writes coils"),
        ({"heater": HEATER | {"invert": True}}, "heater", "only a bit"),
        ({"heater": HEATER | {"read_address": 10}}, "heartbeat", "overlaps the tag 'heater'"),
        ({"T": T | {"read": False}}, "T", "has to be read"),
        ({"T": T | {"read_address": 4}}, "T.read_address", "only read"),
        ({"T": T | {"type": "float64", "address": 65533}}, "T.address", "four registers"),
        ({"alarm": {"reference": 40003, "bit": 1}}, "alarm", "cannot be written"),
        ({"trip": {"reference": 1, "scale": -1}}, "trip", "not scaled"),
    ],
)
def test_a_bad_modbus_tag_is_named(tags, key, words):
    with pytest.raises(InputError) as refusal:
        heater(**tags)
    assert f"modbus.tags.{key}: " in str(refusal.value)
    assert words in str(refusal.value)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"opcua.tags": {"T": "DB.T", "heater": "i=2"}}, "is no node id"),
        ({"opcua.tags": {"T": "ns=70000;i=1", "heater": "i=2"}}, "is no node id"),
        ({"opcua.tags": {"T": "ns=2;i=1", "heater": " ns=2; i=1"}}, "overlaps"),
        ({"opcua.server_certificate": "plc.der"}, "proves nothing"),
        ({"modbus.timeout": "10 s"}, "not shorter than the watchdog"),
    ],
)
def test_other_bad_link_settings(overrides, words):
    with pytest.raises(InputError, match=words):
        load_rig("heater-pi", overrides)


def test_check_catches_a_range_that_does_not_fit_its_register():
    write_rig(
        'extends = "heater-pi"\n[modbus.tags]\nT = { reference = 30001, type = "float32" }\n'
        'heater = { reference = 40001, type = "int16", scale = 0.001 }'
    )
    result = cli("check", "rig.toml")
    assert result.exit_code == 2
    assert "rig.toml: modbus.tags.heater: 0 to 100 does not fit" in result.stderr


def test_node_ids_keep_quotes_and_lose_pasted_whitespace():
    assert parse_node(' ns=3; s="My DB"."T;1"\u00a0\n') == (3, '"My DB"."T;1"')
    assert parse_node("nsu=http://lab/a=b ;i=7") == ("http://lab/a=b", 7)
    assert parse_node("ns=1;b=AQI=") == (1, b"\x01\x02")


numbers = st.floats(-1000, 1000).map(lambda number: round(number, 4))


@given(numbers, numbers, numbers, st.sampled_from([1, 0.1, -0.3, 7]), st.floats(-2e3, 2e3))
@pytest.mark.parametrize(("type", "code"), [("int16", "h"), ("float32", "f")])
def test_rounding_never_leaves_the_range(type, code, low, high, offset, scale, value):
    assume(high - low > 15)
    stored = RawFormat.of(type, scale, offset).within(low, high)
    (raw,) = struct.unpack(code, struct.pack(code, stored.raw(value)))
    slack = 1e-6 * abs(scale) if stored.whole else 1e-12
    assert low - slack <= raw * scale + offset <= high + slack
    wanted = min(max(value, low), high)
    assert abs(raw * scale + offset - wanted) <= stored.step((low, high)) + slack


def test_the_ends_of_a_range_are_reached_despite_binary_fractions():
    stored = RawFormat.of("uint16", 0.1).within(0.3, 100)
    assert (stored.raw(0), stored.raw(1e9)) == (3, 1000)
