import json

import numpy as np
import pytest

from reactorloop.runtime import identify, load_rig
from support import cli, simulated, write_rig

TIMES = np.arange(0, 600, 4.0)
COLUMNS = ("--input", "u", "--output", "y")


def step(at):
    return 1.0 * (at <= TIMES)


def rise(at, lag):
    return -np.expm1(-np.maximum(TIMES - at, 0) / lag)


def ramp(at):
    return np.maximum(TIMES - at, 0)


def log(y, **inputs):
    columns = {"time": TIMES, **inputs, "y": y + np.random.default_rng(0).normal(0, 0.02, len(y))}
    rows = (",".join(f"{x:.3f}" for x in row) for row in zip(*columns.values(), strict=True))
    return write_rig("\n".join([",".join(columns), *rows]), "log.csv")


TESTS = {
    "two-lag": (20 + 15 * rise(50, 60) - 5 * rise(50, 20), {"u": 10 + 20 * step(40)}),
    "integrating": (5 + 0.1 * (ramp(50) - ramp(210)), {"u": 30 + 20 * (step(40) - step(200))}),
    "dead-time": (
        20 + 10 * rise(50, 60) - 3 * rise(308, 40),
        {"u": 20 * step(40), "fan": 5 + 10 * step(300)},
    ),
}


@pytest.mark.parametrize(
    ("model", "controller"),
    [("two-lag", "smith"), ("two-lag", "pid"), ("integrating", "pid"), ("dead-time", "pid")],
)
def test_each_model_makes_a_rig_that_repeats_the_test_and_settles(model, controller):
    outputs, inputs = TESTS[model]
    options = [word for name in inputs for word in ("--input", name)]
    options += ["--output", "y", "--out", "rig.toml", "--controller", controller, "--json"]
    found = json.loads(cli("identify", log(outputs, **inputs), *options).stdout)
    assert (found["model"], list(found["inputs"])) == (model, list(inputs))
    assert found["inputs"]["u"]["delay"] == found["delay"] == pytest.approx(10, abs=1)
    assert found.get("time_constant_2") == (
        pytest.approx(20, abs=2) if model == "two-lag" else None
    )

    run = simulated("rig.toml")
    assert run.summary.succeeded
    assert run["y"][:5] == pytest.approx(outputs[0], abs=0.05)
    assert run["y"][-1] == pytest.approx(run["y.setpoint"][-1], abs=0.02)

    again = {"loops.control": False, "scan.period": 4}
    for name, values in inputs.items():
        moves = [[TIMES[i], values[i]] for i in np.flatnonzero(np.diff(values)) + 1]
        again[f"actuators.{name}.test"] = {"steps": np.array(moves).tolist()}
    assert simulated("rig.toml", again, duration=600)["y"] == pytest.approx(outputs, abs=0.1)


def test_the_trial_step_stays_within_what_a_short_pulse_reached():
    outputs = 20 + 80 * (rise(50, 150) - rise(90, 150))
    identify(log(outputs, u=100 * (step(40) - step(80))), input="u", output="y").write_rig("r.toml")
    levels = [level for _, level in load_rig("r.toml").settings.setpoints["y"]]
    assert 19.9 < min(levels) < max(levels) - 5 < outputs.max() - 5


def test_run_refuses_a_guessed_safe_value_until_it_is_confirmed():
    cli("identify", log(44 + 24 * rise(50, 60), u=30 + 30 * step(40)), *COLUMNS, "--out", "r.toml")
    run = ("run", "r.toml", "--connect", "modbus://127.0.0.1:1")
    refused = cli(*run)
    assert refused.exit_code == 2
    assert "actuators.u.safe: 30 is only a guess" in refused.stderr
    # Once it is confirmed, the missing design is next.
    for change in ("actuators.u.safe=35", "actuators.u.guessed_safe=false"):
        assert "reactorloop design" in cli(*run, "--set", change).stderr


def test_a_step_at_the_first_row_of_a_log_without_times():
    text = log(20 + 25 * rise(10, 60), u=50 * step(0)).read_text()
    data = write_rig("\n".join(row.partition(",")[2] for row in text.splitlines()), "bare.csv")
    assert "--period" in cli("identify", data, *COLUMNS).stderr
    assert "--input-before" in cli("identify", data, *COLUMNS, "--period", 4).stderr
    fit = identify(data, input="u", output="y", period="4 s", input_before=0).fit
    assert (fit.gain, fit.time_constant, fit.delay) == pytest.approx((0.5, 60, 10), rel=0.02)


def test_a_row_without_a_time_is_counted_and_another_column_is_named():
    outputs, inputs = TESTS["dead-time"]
    data = log(outputs, **inputs)
    data.write_text(data.read_text().replace("\n400.000,", "\n,"))
    warnings = identify(data, input="u", output="y").warnings
    assert warnings[0] == "Rows left out for want of a time: 1, from row 102."
    assert warnings[1].startswith("fan moves with the residuals")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--model", "two-lags"), "Did you mean 'two-lag'"),
        (("--controller", "smith", "--out", "r.toml"), "the process integrates"),
        (("--period", "0"), "--period: 0 is too short"),
        (("--input-before", "nan"), "finite number"),
        (("--sheet", "A"), "is no workbook"),
    ],
)
def test_bad_options_are_named(options, message):
    outputs, inputs = TESTS["integrating"]
    result = cli("identify", log(outputs, **inputs), *COLUMNS, *options)
    assert result.exit_code == 2
    assert message in result.stderr
