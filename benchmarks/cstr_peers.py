"""The CSTR in do-mpc, with the settings of do-mpc's own CSTR example."""

import warnings
from collections.abc import Callable

import casadi
import numpy as np

from reactorloop.plants.model import Model
from reactorloop.runtime import Rig

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # about optional features that are not installed
    import do_mpc

if hasattr(casadi.GlobalOptions, "setNumpyMode"):
    casadi.GlobalOptions.setNumpyMode(-1)  # the behaviour that do-mpc expects, without a notice

HOUR = 3600.0  # the example's unit of time
MPC_PERIOD = 18.0  # seconds
HORIZON = 20


def model_of(plant: Model) -> do_mpc.model.Model:
    """Return the very equations that reactorloop runs, with their parameters filled in."""
    model, equations = do_mpc.model.Model("continuous"), plant.equations
    x = casadi.vertcat(*(model.set_variable("_x", name) for name in plant.states))
    u = casadi.vertcat(*(model.set_variable("_u", name) for name in plant.inputs))
    rates = casadi.Function("rates", [equations.x, equations.u, equations.p], [equations.rates])
    per_hour = HOUR * rates(x, u, plant.parameter_vector)
    for index, name in enumerate(plant.states):
        model.set_rhs(name, per_hour[index])
    return model


def simulator_of(plant: Model, period: float) -> do_mpc.simulator.Simulator:
    model = model_of(plant)
    model.setup()
    simulator = do_mpc.simulator.Simulator(model)
    # reactorloop's own tolerances; the example asks for 1e-10 in both.
    simulator.set_param(integration_tool="cvodes", reltol=1e-9, abstol=1e-11, t_step=period / HOUR)
    simulator.setup()
    simulator.x0 = np.array(plant.start_state)
    return simulator


def mpc_of(rig: Rig, setpoint: Callable[[], float]) -> do_mpc.controller.MPC:
    """Return an MPC of c_B and T. Like the rig's controllers, it sees no setpoint coming.

    It leaves out the example's tree of nine scenarios, which would only make it slower.
    """
    model = model_of(rig.model)
    model.set_variable("_tvp", "wanted")
    model.setup()
    mpc = do_mpc.controller.MPC(model)
    mpc.set_param(
        n_horizon=HORIZON,
        n_robust=0,
        t_step=MPC_PERIOD / HOUR,
        state_discretization="collocation",
        collocation_type="radau",
        collocation_deg=2,
        collocation_ni=1,
        store_full_solution=False,
    )
    mpc.settings.supress_ipopt_output()

    # As in cstr-mu, an error of 0.1 mol/L matters as much as one of 1 K.
    temperature, _ = rig.profiles["T"].at(0.0)
    wanted = model.tvp["wanted"]
    cost = (model.x["c_B"] - wanted) ** 2 + (0.1 * (model.x["T"] - temperature)) ** 2
    mpc.set_objective(mterm=cost, lterm=cost)
    flow, heat = rig.actuators
    mpc.set_rterm(**{flow: 0.1, heat: 1e-3})
    mpc.scaling["_u", flow], mpc.scaling["_u", heat] = 100, 2000
    for name, state in rig.model.states.items():
        if state.unit == "degC":
            mpc.scaling["_x", name] = 100
    for name, actuator in rig.actuators.items():
        mpc.bounds["lower", "_u", name], mpc.bounds["upper", "_u", name] = actuator.range
    mpc.bounds["upper", "_x", "T"] = rig.sensors["T"].trip_above

    ahead = mpc.get_tvp_template()

    def setpoints_ahead(_time: float) -> object:
        ahead.master = casadi.DM.ones(HORIZON + 1) * setpoint()
        return ahead

    mpc.set_tvp_fun(setpoints_ahead)
    mpc.setup()
    mpc.x0, mpc.u0 = np.array(rig.model.start_state), np.array(rig.model.start_input)
    mpc.set_initial_guess()
    return mpc
