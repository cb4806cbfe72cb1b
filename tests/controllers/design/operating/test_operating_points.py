"""Operating points against closed forms, and the designs that rest on them."""

import numpy as np
import pytest
from reactors import Batch, Buffered, Titration, single_loop

from reactorloop.controllers.design.operating.survey import survey
from reactorloop.plants.linearization import settled_state
from reactorloop.runtime import design, load_rig
from reactorloop.runtime.designs.contexts import loop_contexts
from support import simulated

GIVEN = {"type": "pid", "gain": 0.1}
RECIPE = [[0, 50], [600, 70], [3600, 70]]


def operation_of(rig):
    return survey(list(loop_contexts(load_rig(rig), {}).values()))


def steady_gain(point):
    return (point.C @ np.linalg.solve(-point.A, point.B)).item()


def test_each_corner_is_linearized_at_its_own_steady_state():
    operation = operation_of(single_loop(Buffered, GIVEN, 8, {"feed": 0.9}))
    feeds = [point.place.parameters.get("feed", 1) for point in operation.points]
    assert (min(feeds), max(feeds)) == pytest.approx((0.1, 1.9))
    for feed, point in zip(feeds, operation.distinct, strict=True):
        assert point.values == pytest.approx([feed, 8, 5 + feed])
        assert steady_gain(point) == pytest.approx(1 / feed)


def test_the_steep_part_between_two_setpoints_is_found_and_one_out_of_reach_is_named():
    operation = operation_of(single_loop(Titration, GIVEN, [[0, 4], [9, 4], [9, 13]], {}))
    assert max(map(steady_gain, operation.points)) == pytest.approx(2.5, rel=0.01)
    reached, missed = operation.setpoints["y"], operation.out_of_reach[0].setpoints["y"]
    assert reached[0] == 4 and reached[1] < 11.51 and missed > 11.49  # at u = 10


def test_a_batch_is_followed_along_its_recipe_with_what_a_procedure_feeds():
    points = operation_of(single_loop(Batch, GIVEN, 60, {}, (0, 100))).points
    for point in points[3:]:  # at a constant 60, A decays at 5e-4 per second
        assert point.values[0] == pytest.approx(np.exp(-5e-4 * point.place.time), rel=0.04)
    fed = operation_of("lab-semibatch")
    masses = [point.values[fed.plant.states.index("m")] for point in fed.points]
    assert (min(masses), max(masses)) == pytest.approx((1000, 1400), rel=0.03)


def test_a_steady_state_far_from_the_start_is_found():
    class Far(Titration):
        parameters = {}  # noqa: RUF012

        def derivatives(self, x, u, p):
            return {"c": -np.tanh(x.c - 4), "probe": x.c - x.probe}

    assert settled_state(Far()) == pytest.approx([4, 4])


@pytest.mark.parametrize(
    ("controller", "met"),
    [
        ({"type": "mu", "performance": {"bandwidth": 0.02}, "max_iterations": 3}, False),
        ({"type": "smith"}, True),
    ],
)
def test_a_tolerance_that_moves_the_steady_state_counts(controller, met):
    rig = single_loop(Buffered, controller, [[0, 7], [20, 7], [20, 7.2]], {"feed": 0.9})
    made = design(load_rig(rig))
    assert made.met == met
    assert "feed = " in " ".join(made.loops["main"].verdict)
    run = simulated(rig, {"simulation.parameters.feed": 0.1}, duration=2000)
    assert abs(run["y"][-100:] - 7.2).max() < 0.01


def test_a_box_that_leaves_out_a_steady_state_gives_no_certificate():
    box = {"b": [0.99, 1.01], "y": [6, 8]}
    controller = {"type": "hinf", "performance": {"bandwidth": 0.02}, "box": box}
    made = design(load_rig(single_loop(Buffered, controller, 7, {"feed": 0.9}))).loops["main"]
    assert made.figures["mu"] < 1 and not made.met
    assert "unstable for the plant with feed = 0.1" in made.verdict[0]


@pytest.mark.parametrize(
    "controller",
    [
        {"type": "pid", "max_peak": 1.6},
        {"type": "smith"},
        {"type": "hinf", "performance": {"bandwidth": 0.01}},
        {"type": "mu", "performance": {"bandwidth": 0.01}, "max_iterations": 2},
    ],
    ids=lambda controller: controller["type"],
)
def test_a_batch_is_designed_for_and_follows_its_recipe(controller):
    rig = single_loop(Batch, controller, RECIPE, {"heat": "25 %", "transfer": "20 %"}, (0, 100), 5)
    rig["simulation"] = {"duration": 3600, "parameters": {"heat": 50, "transfer": 0.008}}
    made = design(load_rig(rig))
    assert made.met and "along its batch" in " ".join(made.loops["main"].verdict)
    run = simulated(rig)
    assert abs(run["y"] - run["y.setpoint"])[run["time"] > 1200].max() < 0.5


@pytest.mark.parametrize(
    "controller", [{"type": "smith"}, {"type": "hinf", "performance": {"bandwidth": 0.005}}]
)
def test_an_integrator_is_designed_for_and_rejects_a_load(controller):
    class Level(Buffered):
        def derivatives(self, x, u, p):
            return {"b": 0, "y": (u.u - 5 * p.feed) / 100}

    rig = single_loop(Level, controller, 7, {"delay": 2})
    assert design(load_rig(rig)).met
    errors = abs(simulated(rig, {"simulation.parameters.feed": 1.2})["y"] - 7)
    assert errors[-1] < 0.1 * errors.max()
