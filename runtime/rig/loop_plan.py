"""Works out how each loop is wired: what it drives, and which model it sees."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import casadi

from ...config.errors import InputError, Key, under, unknown
from ...config.loading.user_code import UserClass
from ...config.schema.profiles import Profile
from ...config.schema.rig import RigSettings, inner_sensor
from ...controllers.contract import ControllerSettings, LoopContext
from ...controllers.estimators import estimated_parameters
from ...controllers.laws.registry import parse_controller
from ...controllers.laws.user_controller import UserSettings
from ...plants.equations import column
from ...plants.model import Model
from ...plants.unmodelled import Unmodelled
from ...plants.views import Cascaded, Combined, SplitRange
from .own_parts import controller_key, own_class

Ranges = list[tuple[float, float]]


@dataclass(frozen=True)
class LoopPlan:
    """A loop, with its signals as positions among the rig's sensors and actuators."""

    scans: int  # in one period
    sensors: list[int]
    actuators: list[int]
    inner_sensor: int | None  # whose setpoint the loop drives, in a cascade
    controller: ControllerSettings
    context: LoopContext
    modelled: bool = True  # or else `context.model` only stands in

    @property
    def needs_estimates(self) -> bool:
        view = self.context.model
        if isinstance(view, Combined):
            members = column(view.members(*view.equations.names).values())
            if casadi.depends_on(members, view.equations.x):
                return True
        return self.controller.needs_estimates


def plan_loops(
    settings: RigSettings,
    model: Model,
    tolerances: Mapping[str, float],
    profiles: Mapping[str, Profile],
    scan: float,
    classes: Mapping[Key, UserClass],
) -> dict[str, LoopPlan]:
    """Raises InputError."""
    return {
        name: _plan(settings, name, model, tolerances, profiles, scan, classes)
        for name in settings.loops
    }


def stand_in(settings: RigSettings) -> Model:
    signals = settings.sensors.values(), settings.actuators.values()
    return Unmodelled(*([signal.signal for signal in part] for part in signals))


def _plan(
    settings: RigSettings,
    name: str,
    model: Model,
    tolerances: Mapping[str, float],
    profiles: Mapping[str, Profile],
    scan: float,
    classes: Mapping[Key, UserClass],
) -> LoopPlan:
    loop, sensors = settings.loops[name], list(settings.sensors)
    inner = inner_sensor(loop)
    computed = [n for n in (*loop.measures, inner) if n and settings.sensors[n].formula]
    if computed and not loop.input:
        model = stand_in(settings)
    with under("loops", name):
        view, inputs, ranges = _seen_from(settings, name, model)
        outputs = [settings.sensors[sensor].signal for sensor in loop.measures]
        recipes = {settings.sensors[n].signal: profiles[n] for n in loop.measures if n in profiles}
        estimated = estimated_parameters(model, settings.estimator)
        context = LoopContext(
            loop.period, view, outputs, inputs, ranges, tolerances, recipes, estimated=estimated
        )
        context = _with_limits(context, settings, name)
        with under("controller"):
            table = loop.controller
            with under("type"):
                own = own_class(classes, controller_key(name), table.get("type"))
            controller = UserSettings.of(own, table) if own else parse_controller(table)
            modelled = settings.plant is not None and not computed
            if not modelled and controller.needs_model:
                raise _needs_a_model(computed if settings.plant else [])
            controller.check(context)
    return LoopPlan(
        scans=round(loop.period / scan),
        sensors=[sensors.index(sensor) for sensor in loop.measures],
        actuators=[] if inner else [list(settings.actuators).index(name) for name in loop.drives],
        inner_sensor=sensors.index(inner) if inner else None,
        controller=controller,
        context=context,
        modelled=modelled,
    )


def _with_limits(context: LoopContext, settings: RigSettings, name: str) -> LoopContext:
    """Add what a law needs in order to plan within the rig's limits."""
    loop = settings.loops[name]
    direct = not (loop.split or loop.input or inner_sensor(loop))
    kept = {
        sensor.signal: (sensor.keep_above, sensor.keep_below)
        for sensor in settings.measured.values()
        if sensor.keep_with in (None, name) and sensor.signal in context.model.equations.outputs
        if math.isfinite(sensor.keep_above) or math.isfinite(sensor.keep_below)
    }
    return replace(
        context,
        measures=loop.measures,
        drives=loop.drives if direct or inner_sensor(loop) else context.inputs,
        rates=[settings.actuators[actuator].rate for actuator in loop.drives if direct],
        kept=kept,
    )


def _needs_a_model(computed: list[str]) -> InputError:
    remedy = "Use pid with a gain, linear or on-off"
    if computed:
        return InputError(f"needs a model of {computed[0]!r}, which is computed", f"{remedy}.")
    return InputError("this controller needs a model", f"{remedy}, or add a [plant].")


def _seen_from(settings: RigSettings, name: str, model: Model) -> tuple[Model, list[str], Ranges]:
    """Return the model that a loop's controller sees, the inputs it sets, and their ranges."""
    loop = settings.loops[name]
    if inner := inner_sensor(loop):
        cascaded = Cascaded(model, settings.sensors[inner].signal)
        return cascaded, [cascaded.name], [settings.sensors[inner].setpoint_range]
    ranges = {settings.actuators[n].signal: settings.actuators[n].range for n in loop.drives}
    view: Combined
    if loop.split:
        parts = {settings.actuators[n].signal: loop.split[n] for n in loop.drives}
        view = SplitRange(model, parts, ranges)
        return view, [view.name], [view.combined.range]
    if loop.input is None:
        return model, list(ranges), list(ranges.values())
    if loop.input not in model.combined_inputs:
        raise unknown("combined input", loop.input, model.combined_inputs, ("input",))
    view = Combined(model, loop.input)
    if set(view.combined.inputs) != set(ranges):
        remedy = f"Drive the actuators of {' and '.join(view.combined.inputs)}."
        raise InputError(f"these are not what {loop.input!r} combines", remedy, ("drives",))
    return view, [view.name], [view.reach(ranges)]
