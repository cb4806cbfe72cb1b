import codecs
import tomllib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from reactorloop.config.durations import to_seconds
from reactorloop.config.loading.document import parse_assignment
from reactorloop.config.loading.rig_files import read_document
from reactorloop.config.schema.profiles import parse_profile
from reactorloop.runtime import InputError, bundled_rigs, load_rig
from support import write_rig

HEATER = bundled_rigs()["heater-pi"].read_text(encoding="utf-8").replace("degC", "°C")

SAVED_AS = {
    "byte-order mark": HEATER.encode("utf-8-sig"),
    "UTF-16": HEATER.encode("utf-16"),
    "UTF-16 big-endian": codecs.BOM_UTF16_BE + HEATER.encode("utf-16-be"),
    "UTF-16 without a mark": HEATER.encode("utf-16-le"),
    "UTF-32": HEATER.encode("utf-32"),
    "Windows code page": HEATER.encode("cp1252"),
    "UTF-8 with a line in a code page": HEATER.encode() + "# µ".encode("cp1252"),
    "no-break spaces": HEATER.replace(" = ", "\xa0=\xa0").encode(),
    "CRLF": HEATER.replace("\n", "\r\n").encode(),
    "CR": HEATER.replace("\n", "\r").encode(),
    "Notepad": HEATER.replace("\n", "\r\n").encode("utf-16"),
}


@pytest.mark.parametrize("saved", SAVED_AS.values(), ids=SAVED_AS)
def test_a_file_reads_the_same_however_it_was_saved(saved):
    Path("rig.toml").write_bytes(saved)
    assert load_rig("rig.toml").document.table == tomllib.loads(HEATER)


@pytest.mark.parametrize(("page", "unit"), [("cp1251", "град"), ("cp932", "表示"), ("gbk", "°C")])
def test_the_machines_own_code_page_is_understood(page, unit, monkeypatch):
    monkeypatch.setattr("locale.getencoding", lambda: page)
    Path("rig.toml").write_bytes(f'extends = "heater-pi"\nsensors.T.unit = "{unit}"'.encode(page))
    assert load_rig("rig.toml").sensors["T"].unit == unit


@pytest.mark.parametrize("name", bundled_rigs())
def test_bundled_rigs_are_valid_and_complete(name):
    assert "extends" not in tomllib.loads(bundled_rigs()[name].read_text(encoding="utf-8"))
    simulation = load_rig(name).settings.simulation
    assert simulation.duration and not simulation.events


@pytest.mark.parametrize(
    ("written", "seconds"),
    [
        (2, 2),
        ("2", 2),
        ("300 ms", 0.3),
        ("1.5min", 90),
        (" 2 H ", 7200),
        ("1 d", 86400),
        ("1e2 s", 100),
    ],
)
def test_durations(written, seconds):
    assert to_seconds(written) == seconds


@pytest.mark.parametrize(
    "written", ["", "5 m", "1,5 s", -1, "nan", float("inf"), "1e999", True, [1]]
)
def test_what_is_no_duration(written):
    with pytest.raises(ValueError, match="Write seconds"):
        to_seconds(written)


def test_extends_merges_tables_and_replaces_the_rest_whole():
    write_rig(
        """extends = "cstr-gstc"
        [sensors.T]
        trip_above = 140
        [setpoints]
        c_B = { start = 0.9, end = 0.8, time_constant = 60 }
        [loops.concentration]
        controller = { type = "pid", gain = 20 }""",
        "lab/base.toml",
    )
    write_rig('extends = "base.toml"\nactuators.F.range = [5, 30]', "lab/rig.toml")
    settings = load_rig("lab/rig.toml").settings
    assert (settings.sensors["T"].trip_above, settings.sensors["T"].valid) == (140, (0, 250))
    assert settings.actuators["F"].range == (5, 30)
    assert settings.loops["concentration"].controller == {"type": "pid", "gain": 20}
    assert settings.loops["concentration"].drives == ["F"]
    assert list(settings.loops) == ["concentration", "temperature"]


def test_a_new_model_replaces_the_plant_and_the_same_one_does_not():
    def plant(model):
        return read_document(write_rig(f'extends = "heater-pi"\nplant.model = "{model}"')).table[
            "plant"
        ]

    assert plant("van-de-vusse") == {"model": "van-de-vusse"}
    assert plant("dead-time")["parameters"]["gain"] == 0.7


def test_false_removes_what_was_inherited():
    text = (
        'extends = "cstr-gstc"\nloops.temperature = false\nsensors.T = false\nactuators.Q_K = false'
    )
    rig = load_rig(write_rig(text), {"sensors.c_B.valid": False})
    assert [list(part) for part in (rig.loops, rig.sensors, rig.actuators, rig.profiles)] == [
        ["concentration"],
        ["c_B"],
        ["F"],
        ["c_B"],
    ]
    assert rig.sensors["c_B"].valid[1] == float("inf")


def test_a_removed_sensor_takes_its_tag_with_it():
    tags = {name: f"ns=2;s={name}" for name in ("c_B", "T", "F", "Q_K")}
    rig = load_rig("cstr-pi", {"opcua.tags": tags, "loops.temperature": False, "sensors.T": False})
    assert list(rig.settings.opcua.tags) == ["c_B", "F", "Q_K"]


def test_set_changes_a_single_key_anywhere():
    assignments = [
        "loops.temperature.controller.gain=3",
        "loops.temperature.period=500 ms",
        "actuators.heater.range[1] = 80",
        "setpoints.T.2.1=45",
        'sensors."T".unit=K',
    ]
    rig = load_rig("heater-pi", dict(map(parse_assignment, assignments)))
    controller = rig.loops["temperature"].controller
    assert (controller.gain, controller.integral_time, rig.period) == (3, 150, 0.5)
    assert rig.actuators["heater"].range == (0, 80)
    assert rig.profiles["T"].at(1000) == (45, 0)
    assert rig.sensors["T"].unit == "K"


@pytest.mark.parametrize(
    ("key", "hint"),
    [
        ("loops.temprature.period", "added this loop; the rig has: temperature."),
        ("sensors.t.trip_above", "added this sensor; the rig has: T."),
    ],
)
def test_set_with_a_misspelt_name_lists_the_right_ones(key, hint):
    with pytest.raises(InputError) as refusal:
        load_rig("heater-pi", {key: 2})
    assert str(refusal.value).endswith(hint) and str(refusal.value).count("added") == 1


def test_an_error_names_the_file_that_gave_the_key():
    write_rig('extends = "heater-pi"\nactuators.heater.safe = 120', "base.toml")
    write_rig('extends = "base.toml"\nactuators.heater.unit = "W"')
    with pytest.raises(InputError, match=r"^base.toml: actuators.heater.safe: 120 is outside"):
        load_rig("rig.toml")


def test_a_circle_of_extends_is_refused():
    write_rig('extends = "rig.toml"', "base.toml")
    with pytest.raises(InputError, match=r"base.toml: extends: .*circle"):
        load_rig(write_rig('extends = "base.toml"'))


def test_points_ramp_step_and_hold():
    profile = parse_profile([[10, 1], ["1 min", 6], [60, 9]])
    assert [profile.at(time) for time in (0, 35, 60, 1e9)] == [(1, 0), (3.5, 0.1), (9, 0), (9, 0)]


def test_exponential_profile():
    value, slope = parse_profile({"start": 125, "end": 54, "time_constant": "400 s"}).at(400)
    assert (value, slope) == pytest.approx((54 + 71 / 2.718281828, -71 / 400 / 2.718281828))


def _keys(table, prefix=""):
    for name, value in table.items():
        yield prefix + name
        if isinstance(value, dict):
            yield from _keys(value, f"{prefix}{name}.")


_ANYTHING = st.recursive(
    st.booleans() | st.integers(-5, 100) | st.floats() | st.sampled_from(["", "T", "1 s", "9 %"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from("Tx"), inner),
    max_leaves=4,
)


@pytest.mark.parametrize("name", ["cstr-gstc", "heater-pi"])
@given(data=st.data())
def test_any_value_at_any_key_is_valid_or_explained(name, data):
    key = data.draw(st.sampled_from(sorted(_keys(read_document(name).table))))
    try:
        rig = load_rig(name, {key: data.draw(_ANYTHING)})
    except InputError as error:
        assert error.file and error.key
    else:
        assert rig.period > 0
