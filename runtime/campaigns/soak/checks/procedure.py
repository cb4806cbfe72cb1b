"""Checks a procedure against what the plant got: its doses, and that it comes to its end."""

from array import array
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .....config.schema.procedure import DoseSettings, flow_unit
from ....execution.lifecycle import RunSummary
from ....rig.rig import Rig
from ....signals import Command, Readings
from ....simulation.plant import SimulatedPlant
from ..planning.draws import OUTAGES, PARAMETER_CHANGE, Drawn
from ..planning.plan import Plan
from ..planning.traits import true_values
from .invariants import Violation

Step = Mapping[str, Any]  # as in `RunSummary.steps`, with the plant's times

_ACCURACY = 0.005  # of the amount
# These stop a dose or leave it alone. Any other fault of its pump or balance falsifies the count.
_HARMLESS = (*OUTAGES, "sensor-spike", "sensor-coarse", "readback-biased", PARAMETER_CHANGE)


class ProcedureChecker:
    """Call `scan` after each write, and `conclude` at the end of the batch."""

    def __init__(self, rig: Rig, faults: Sequence[Drawn], checks: Counter[str]) -> None:
        self._rig, self._faults, self._checks = rig, faults, checks
        self._doses = {
            n: step.dose for n, step in enumerate(rig.settings.procedure, 1) if step.dose
        }
        self._pumps = {
            d.actuator: list(rig.actuators).index(d.actuator) for d in self._doses.values()
        }
        counted = {dose.counted_by for dose in self._doses.values()}
        self._balances = {
            n: true_value for n, true_value in true_values(rig).items() if n in counted
        }
        self._logs = {name: array("d") for name in ("", *self._pumps, *self._balances)}  # "": time
        self._held = False

    def scan(
        self, plant: SimulatedPlant, readings: Readings, obeyed: Iterable[Command], step: str
    ) -> None:
        """Raises Violation."""
        for command in obeyed:
            if command.kind == "recipe":
                self._held = command.value == "hold"
        self._logs[""].append(plant.time)
        for name, true_value in self._balances.items():
            self._logs[name].append(true_value(readings.truth) if readings.truth else np.nan)
        for name, index in self._pumps.items():
            self._logs[name].append(plant.actuators[index])
            # Or an old write may stand, also just after a PLC in local has handed it back.
            if not (plant.faults.link or plant.faults.plc or readings.failure):
                self._check_pump(name, plant.commanded[index], step)

    def conclude(self, steps: Sequence[Step]) -> None:
        """Judge each dose that was done. Raises Violation."""
        for number, dose in self._doses.items():
            parts = [step for step in steps if step["number"] == number]
            if parts and parts[-1]["outcome"] == "done" and _counts_truly(dose, self._faults):
                self._check_amount(dose, parts[0]["start"], parts[-1]["end"])

    def _check_pump(self, name: str, flow: float, present: str) -> None:
        pump, steps = self._rig.actuators[name], self._rig.settings.procedure
        start = self._rig.true_model.inputs[pump.signal].start
        found_running = self._rig.settings.simulation.initial.get(name, start) > 0
        if flow <= 1e-6 * pump.range[1] or found_running or any(name in s.targets for s in steps):
            return
        self._checks["dose"] += 1
        doses = [step.dose for step in steps if step.name == present and step.dose]
        rate = max((dose.rate for dose in doses if dose.actuator == name), default=0.0)
        if self._held or not rate:
            when = "in a hold" if self._held else f"in the step {present!r}, which does not dose it"
            raise Violation("dose", f"{name} got {flow:g} {when}")
        if flow > rate * (1 + 1e-3) and not (pump.switch or pump.cycle):
            raise Violation("dose", f"{name} got {flow:g}, and its dose allows {rate:g}")

    def _check_amount(self, dose: DoseSettings, start: float, end: float) -> None:
        rig, times = self._rig, np.array(self._logs[""])
        unit, seconds = flow_unit(rig.actuators[dose.actuator].unit) or ("", 1.0)
        first, last = np.searchsorted(times, [start - rig.period / 2, end - rig.period / 2])
        # An outage at its very end leaves the pump on until the watchdog runs out.
        slack = _ACCURACY * dose.amount + dose.rate / seconds * (rig.watchdog + 2 * rig.period)
        if dose.counted_by is None:
            flows = np.array(self._logs[dose.actuator])[first:last]
            given = float(flows @ np.diff(times[first : last + 1])) / seconds
        elif dose.counted_by in self._balances:
            weights = np.array(self._logs[dose.counted_by])[first : last + 1]
            given = float(np.ptp(weights[np.isfinite(weights)][[0, -1]]))
            slack += 6 * rig.settings.simulation.noise.get(dose.counted_by, 0.0)
            coarse = [
                f for f in self._faults if (f.kind, f.signal) == ("sensor-coarse", dose.counted_by)
            ]
            slack += sum(fault.events[0]["size"] for fault in coarse)
        else:
            return
        self._checks["dose"] += 1
        if abs(given - dose.amount) > slack:
            problem = f"{given:.5g} {unit} went in, for a dose of {dose.amount:g} {unit}"
            raise Violation("dose", problem, end)


def check_finished(rig: Rig, plan: Plan, summary: RunSummary, checks: Counter[str]) -> None:
    """Judge a whole episode of a procedure that ends by itself without faults. Raises Violation."""
    calm_from = max(watch.calm_from for watch in plan.watches)
    doses = [step.dose for step in rig.settings.procedure if step.dose]
    if is_finished(rig, summary.steps):
        checks["recovery"] += 1
    # A step that was cut short or misdosed may leave a later one waiting for ever.
    elif (
        any(trip.time >= calm_from for trip in summary.trips)
        or any(step["outcome"] in ("skipped", "timed out") for step in summary.steps)
        or not all(_counts_truly(dose, plan.faults) for dose in doses)
        or any(step["start"] >= calm_from for step in summary.steps)  # it is only late
    ):
        checks["excused"] += 1
    else:
        step = summary.steps[-1]["name"]
        raise Violation(
            "recovery", f"long after the last fault, it still stands in the step {step!r}"
        )


def _counts_truly(dose: DoseSettings, faults: Sequence[Drawn]) -> bool:
    own = dose.actuator, dose.counted_by
    return not any(fault.signal in own and fault.kind not in _HARMLESS for fault in faults)


def is_finished(rig: Rig, steps: Sequence[Step]) -> bool:
    """Whether a procedure's last step has ended."""
    last = [step for step in steps if step["number"] == len(rig.settings.procedure)]
    return bool(last) and last[-1]["outcome"] != "unfinished"
