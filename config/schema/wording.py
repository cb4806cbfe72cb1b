"""A procedure's steps in plain words."""

from ..durations import describe
from .procedure import StepSettings, flow_unit
from .rig import RigSettings

_ON_TIMEOUT = {"alarm": "sound an alarm", "next": "go on anyway", "safe": "trip the plant"}


def in_words(step: StepSettings, rig: RigSettings) -> str:
    def what(name: str) -> str:
        return f"the setpoint of {name}" if name in rig.sensors else name

    def amount(name: str, value: float) -> str:
        return f"{value:g} {(rig.sensors.get(name) or rig.actuators[name]).unit}".rstrip()

    said = [f"Put the loop {loop} in {mode}" for loop, mode in step.mode.items()]
    said += [f"Set {what(name)} to {amount(name, value)}" for name, value in step.set.items()]
    for name, ramp in step.ramp.items():
        pace = (
            f"at {ramp.rate * 60:g} a minute" if ramp.rate else f"over {describe(ramp.over or 0)}"
        )
        said.append(f"Ramp {what(name)} to {amount(name, ramp.to)} {pace}")
    if dose := step.dose:
        unit, seconds = flow_unit(rig.actuators[dose.actuator].unit) or ("", 1.0)
        flow = f"with {dose.actuator} at {amount(dose.actuator, dose.rate)}"
        counted = f"counted by {dose.counted_by or 'the pump alone'}"
        takes = describe(dose.amount / dose.rate * seconds)
        said.append(f"Dose {dose.amount:g} {unit} {flow}, {counted} (about {takes})")
    if step.ask:
        said.append(f"Wait for the operator to confirm: “{step.ask}”")
    if step.until:
        held = f" has held for {describe(step.stable_for)}" if step.stable_for else ""
        said.append(f"Wait until {step.until}{held}")
    if step.lasts:
        said.append(f"{'Take at least' if said else 'Wait'} {describe(step.lasts)}")
    if "timeout" in step.model_fields_set:
        said.append(f"After {describe(step.timeout)}, {_ON_TIMEOUT[step.on_timeout]}")
    return ". ".join(said or ["Do nothing"]) + "."
