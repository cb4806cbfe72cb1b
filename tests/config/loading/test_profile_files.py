import pytest
from openpyxl import Workbook

from reactorloop.runtime import InputError, RunFile, load_rig
from support import simulated, write_rig

POINTS = [[0, 21], [120, 21], [120, 50]]


def rig_with(table, options=""):
    write_rig(table, "lab/profile.csv")
    rig = f'extends = "heater-pi"\n[setpoints]\nT = {{ file = "profile.csv"{options} }}'
    return write_rig(rig, "lab/rig.toml")


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ("0,21\n120,21\n120,50", ""),
        ("t,T\n0,21\n120,21\n120,50", ""),
        ("Temperature;Time\n°C;min\n21;0\n21;2\n50;2", ""),
        ("T,minutes\n21,0\n21,2\n50,2", ""),
        ("time_min,T,T.setpoint\n0,20,21\n2,20,21\n2,20,50", ""),
        (",Uhr,Soll,note\n0,8:00:00,21,start\n1,8:02:00,21,\n2,8:02:00,50,heat", ""),
        ("step,at [min],a,b\n1,0,5,21\n2,2,5,21\n3,2,5,50", ', time = "AT", value = "b"'),
    ],
)
def test_the_columns_are_found(table, options):
    assert load_rig(rig_with(table, options)).settings.setpoints["T"] == POINTS


def test_the_path_starts_at_the_rig_that_gave_it_and_the_run_holds_the_points():
    rig_with("time,T\n0,21\n120,21\n120,50")
    run = simulated(write_rig('extends = "../lab/rig.toml"', "other/child.toml"), duration=125)
    assert (run.at(119, "T.setpoint"), run.at(120, "T.setpoint")) == (21, 50)
    with RunFile(run.summary.run) as file:
        assert file.about["rig"]["setpoints"]["T"] == POINTS


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ("time,a,b\n0,1,2", "", "which column holds the setpoint.*value = .*time, a, b"),
        ("0,21,5\n60,22,5", "", "not clear which column"),
        ("time,T\n0,21\n5,\n9,22", "", "row 3 has no setpoint.*setpoints.T"),
        ("time,T\n-5,21\n0,21", "", "row 2 has a negative time"),
        ("time,T [K]\n0,294", "", "in K, and the sensor in degC"),
        ("time,T\n0,21", ', valeu = "T"', "rig.toml: setpoints.T.valeu: .*'value'"),
    ],
)
def test_a_profile_that_is_unclear_is_refused(table, options, message):
    with pytest.raises(InputError, match=message):
        load_rig(rig_with(table, options))


def test_a_missing_file_is_blamed_on_its_key():
    with pytest.raises(InputError, match=r"setpoints\.T\.file: there is no file nowhere\.csv"):
        load_rig("heater-pi", {"setpoints.T": {"file": "nowhere.csv"}})


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ("time,tag,value\n0,T,21\n30,pH,7\n60,T,50", ""),
        ("pH Time,pH Value,T Time,T Value\n5,7,0,21\n9,7,60,50", ""),
        ("Kiln,A,B\nTime,Target\nmin,°C\nRaw,Raw\n0,21\n1,50", ""),
        ("T\n21\n50", ', period = "1 min"'),
        ("pH;T\n7;21,0\n7;50,0", ", period = 60"),
    ],
)
def test_a_profile_may_be_saved_as_a_log(table, options):
    assert load_rig(rig_with(table, options)).settings.setpoints["T"] == [[0, 21], [60, 50]]


def test_a_profile_from_a_workbook():
    book = Workbook()
    for sheet, last in ((book.active, 40), (book.create_sheet("Hot"), 50)):
        for row in (["time [min]", "T"], [0, 21], [1, last]):
            sheet.append(row)
    book.save("ramp.xlsx")
    rig = load_rig("heater-pi", {"setpoints.T": {"file": "ramp.xlsx", "sheet": "Hot"}})
    assert rig.settings.setpoints["T"] == [[0, 21], [60, 50]]
