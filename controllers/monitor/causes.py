"""Says which reading is off, which way, and what could be behind it."""

from collections.abc import Sequence

from .monitor import Monitor

_MOST_NAMED = 3  # parameters; a longer list helps nobody


def explain(monitor: Monitor, sensor: int, unit: str, outputs: Sequence[float]) -> str:
    """`outputs` is where the actuators are set."""
    plan, structure, evidence = monitor.plan, monitor.structure, monitor.evidence[sensor]
    equations = plan.model.equations
    _, inputs, parameters = map(vars, equations.names)
    causes = []
    effects = monitor.bands[sensor].effects
    for actuator, effect, output in zip(plan.actuators, effects, outputs, strict=True):
        higher = effect * evidence.side > 0
        possible = effect and output != actuator.range[higher]
        if possible and structure.moves(inputs[actuator.signal], sensor):
            causes.append(f"{actuator.name} is {'higher' if higher else 'lower'} than it is set")
    slopes = monitor.bands[sensor].slopes
    others = [s.name for s, slope in zip(plan.sensors, slopes, strict=True) if slope]
    name = evidence.sensed.name
    causes.append(f"the sensor {_either(list(dict.fromkeys([name, *others])))} is off or detached")
    uncertain = [n for n in plan.tolerances if structure.moves(parameters[n], sensor)]
    named = f" ({_either(uncertain)})" if 0 < len(uncertain) <= _MOST_NAMED else ""
    causes.append(f"the process has changed{named}")
    amount = f"{evidence.excess:.3g} {unit}".rstrip()
    finding = f"{name} reads {amount} {'higher' if evidence.side > 0 else 'lower'}"
    return (
        f"{finding} than the model can explain; perhaps {', '.join(causes[:-1])}, or {causes[-1]}"
    )


def _either(names: list[str]) -> str:
    return " or ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
