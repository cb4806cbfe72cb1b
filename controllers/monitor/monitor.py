"""The monitor's cycle: move the plants on, weigh each reading, and take it in."""

import math
from array import array
from collections.abc import Sequence
from typing import Any

from .ensemble import Band, Ensemble
from .evidence import Evidence
from .inputs import Inputs
from .plan import MonitorPlan, memory
from .structure import Structure

_MOST_FAILURES = 3  # in a row; one member's odd start is put right by the first
_FOLLOWING = 0.2  # of the memory: the lag with which an estimate is believed
_MOST_STRIDES = 500  # over a gap; a longer one is crossed in longer strides


class Monitor:
    """Append each scan's inputs to `inputs.rows`, and `check` once `due` of them have gathered."""

    def __init__(self, plan: MonitorPlan) -> None:
        self.plan, self.structure = plan, Structure(plan)
        self.inputs = Inputs(plan, self.structure)
        self.ensemble = Ensemble(plan, self.structure)
        self.evidence = [Evidence(plan, self.structure, i) for i in range(len(plan.sensors))]
        self.bands: list[Band] = []  # of the latest check
        self.due = 0
        self.failure = ""  # why the model cannot be followed, if it cannot
        self._failures = 0
        self._sound_state = self.ensemble.state[:]
        self._wandering = [plan.model.equations.parameter_names.index(n) for n in plan.wandering]

    def check(self, readings: Sequence[float], parameters: Sequence[float] = ()) -> None:
        """Judge the readings, with NaN for a bad one. `parameters` are the estimator's."""
        seconds = self.inputs.scans * self.plan.period
        if not self._predict(seconds):
            return
        errors = [evidence.error for evidence in self.evidence]
        believed, self.due = list(readings), self.structure.stride
        for index, evidence in enumerate(self.evidence):
            if not evidence.weigh(seconds, readings[index], self.bands[index], errors):
                # The next scan is looked at too, or a regular flicker could blind every check.
                believed[index], self.due = math.nan, 1
            elif evidence.noise.learning or evidence.settling > 0:
                self.due = 1
        self.ensemble.take(believed)
        # So slowly that the estimate cannot take up a sudden fault before it is seen.
        for index, position in enumerate(self._wandering):
            lag = _FOLLOWING * memory(self.plan.period)
            centres, share = self.ensemble.centres, -math.expm1(-seconds / lag)
            centres[index] += share * (parameters[position] - centres[index])

    def coast(self, scans: int, inputs: Sequence[float]) -> None:
        """Let time pass without readings, at a bounded cost. The evidence stands."""
        self._predict(self.inputs.scans * self.plan.period)
        strides = min(math.ceil(scans / self.structure.stride), _MOST_STRIDES)
        for _ in range(strides):
            self.inputs.rows += [inputs] * min(round(scans / strides), self.inputs.longest + 1)
            if not self._predict(scans / strides * self.plan.period):
                break
        for evidence in self.evidence:
            evidence.interrupt()
        self.due = 0

    def forget(self) -> None:
        """Start judging afresh, since someone else has had a hand in the plant."""
        self.ensemble.doubt_hidden_states()
        for evidence in self.evidence:
            evidence.forget()

    def progress(self) -> dict[str, Any]:
        """Return where the plants are, as plain data. Evidence is gathered anew."""
        ensemble = self.ensemble
        state, centres = ensemble.state.tolist(), ensemble.centres.tolist()
        return {"members": ensemble.identity, "state": state, "centres": centres}

    def restore(self, progress: Any) -> bool:
        """Go on from another run's `progress`, and return whether it is of these plants."""
        ensemble = self.ensemble
        try:
            state, centres = (array("d", progress[part]) for part in ("state", "centres"))
            sizes = len(state), len(centres), progress["members"]
        except (LookupError, TypeError):
            return False
        if sizes != (len(ensemble.state), len(ensemble.centres), ensemble.identity):
            return False
        ensemble.state[:] = self._sound_state[:] = state
        if centres:
            ensemble.centres[:] = centres
        return True

    def _predict(self, seconds: float) -> bool:
        try:
            if seconds:
                self.ensemble.advance(seconds, self.inputs.take())
            self.bands = self.ensemble.bands()
        except ArithmeticError as error:
            self._failures += 1
            self.failure = str(error) if self._failures >= _MOST_FAILURES else ""
            self.ensemble.restart(self._sound_state)
            for evidence in self.evidence:
                evidence.interrupt()
            self.due = self.structure.stride
            return False
        self._failures, self.failure = 0, ""
        self._sound_state[:] = self.ensemble.state
        return True
