"""A rig's `[simulation]`: its true plant, and its commands. Each function raises InputError."""

from collections.abc import Mapping

from ...config.errors import InputError, Key, under, unknown
from ...config.loading.user_code import UserClass
from ...config.schema.rig import RigSettings
from ...plants.bundled.registry import find_plant
from ...plants.model import Model
from ...plants.user_model import check_start, checked_model
from ..command_text import check_names, parse_line
from .own_parts import TRUE_MODEL_KEY, own_class


def true_model_of(settings: RigSettings, model: Model, classes: Mapping[Key, UserClass]) -> Model:
    """Return what a simulation runs: `simulation.model`, or else the plant's own equations."""
    simulation = settings.simulation
    if simulation.model is None:
        with under("simulation", "parameters"):
            return model.changed(simulation.parameters)
    with under(*TRUE_MODEL_KEY):
        own = own_class(classes, TRUE_MODEL_KEY, simulation.model)
        plant = checked_model(own) if own else find_plant(simulation.model)
    with under("simulation", "parameters"):
        true_model = plant(simulation.parameters)
        # Only a parameter that both declare alike, as in a subclass, is sure to mean the same.
        shared = {
            name: value
            for name, value in model.values.items()
            if true_model.parameters.get(name) == model.parameters[name]
        }
        true_model = plant(shared | simulation.parameters)
    if own:
        check_start(true_model, own)
    with under(*TRUE_MODEL_KEY):
        _check_signals(settings, true_model)
    return true_model


def check_events(settings: RigSettings, period: float) -> None:
    names = {what: getattr(settings, f"{what}s") for what in ("loop", "sensor", "actuator")}
    for index, event in enumerate(settings.simulation.events):
        with under("simulation", "events", index):
            if event.every is not None and event.every < period:
                problem = f"{event.every:g} s is shorter than the scan period"
                raise InputError(problem, f"Give at least {period:g} s.", ("every",))
            if event.command is None:
                continue
            with under("command"):
                command = parse_line(event.command)
                if command.kind == "status":
                    remedy = "Remove it; the run file holds every scan."
                    raise InputError("`status` changes nothing", remedy)
                check_names(command, names)


def _check_signals(settings: RigSettings, true_model: Model) -> None:
    outputs, inputs = true_model.equations.outputs, true_model.inputs
    needs = [("output", "sensor", n, s.signal, list(outputs)) for n, s in settings.measured.items()]
    needs += [
        ("input", "actuator", n, a.signal, list(inputs)) for n, a in settings.actuators.items()
    ]
    for role, part, name, signal, known in needs:
        if signal not in known:
            problem = f"this model has no {role} {signal!r}, which the {part} {name!r} needs"
            raise InputError(problem, unknown(role, signal, known).remedy)
