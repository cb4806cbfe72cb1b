"""Procedure 2's closed-loop metric, eq. 19, predicted for any reference from one record."""

import numpy as np
from scipy.signal import lfilter

from ....plants.equations import Compiled
from ....plants.linearization import Matrix
from ....plants.model import Model
from ...contract import LoopContext, LoopRecord
from ...gmc_reference import Reference
from ...inversion.rate_inversion import output_rates
from ..result import DesignError

_FEWEST_READINGS = 20


class Experiment:
    """One output of a record: its setpoint, and the drift that the law's model does not explain.

    Both count from the first reading, with one value a period. The drift comes from the inputs
    that were really applied, so it holds under limits, and whichever controller was in charge.
    """

    def __init__(self, setpoint: Matrix, drift: Matrix, period: float) -> None:
        self._setpoint, self._drift, self._period = setpoint, drift, period

    def response(self, reference: Reference, *, ideal: bool = False) -> Matrix:
        """Return z: the reading and the rate asked for. The `ideal` loop has no drift."""
        period, (a, b) = self._period, reference.lag_step(self._period)
        # rate = K (setpoint − drift) / (1 + K G), with G = period / (z − 1).
        proportional_integral = [reference.proportional, -reference.proportional]
        proportional_integral[1] += reference.integral * period
        above, below = np.array(proportional_integral), np.array([1.0, -1.0])
        if b:
            above = np.convolve(above, [1, -a]) + np.r_[0.0, b * below]
            below = np.convolve(below, [1, -a])
        closed = np.convolve(below, [1, -1]) + np.r_[0.0, period * above]
        drift = 0.0 if ideal else self._drift
        rate = lfilter(np.convolve(above, [1, -1]), closed, self._setpoint - drift)
        return np.array([drift + period * (np.cumsum(rate) - rate), rate])

    def distance(self, reference: Reference, ideal: Matrix) -> float:
        """Return ‖z − z*‖ / ‖r‖."""
        difference = self.response(reference) - ideal
        return float(np.sqrt(np.sum(difference**2) / np.sum(self._setpoint**2)))


def experiments(record: LoopRecord, model: Model, loop: LoopContext) -> list[Experiment]:
    """Return one for each output. Raises DesignError if the record cannot tune one of them."""
    equations = model.equations
    compiled = Compiled([equations.x, equations.u], [output_rates(model, list(loop.outputs))])
    rates = np.array(list(map(compiled, record.estimates, record.inputs)))
    time = record.period * np.arange(len(rates))
    found = []
    for index, name in enumerate(loop.outputs):
        readings = np.array([row[index] for row in record.readings])
        setpoints = np.array([row[index] for row in record.setpoints])
        good = np.isfinite(readings + setpoints)
        if good.sum() < _FEWEST_READINGS or np.ptp(time[good]) < _FEWEST_READINGS * loop.period:
            raise DesignError(
                f"{record.source} holds too few good readings of {name}. Record a whole batch, or "
                "several setpoint changes."
            )
        rate = rates[:, index]
        if not np.isfinite(rate).all():
            raise DesignError(
                f"the model has no finite rate of {name} somewhere in {record.source}. Check that "
                "the run is of this plant."
            )
        unexplained = readings - record.period * (np.cumsum(rate) - rate)
        turns = np.arange(time[good][0], time[good][-1] + loop.period / 2, loop.period)
        setpoint = np.interp(turns, time[good], setpoints[good]) - readings[good][0]
        drift = np.interp(turns, time[good], unexplained[good])
        if abs(setpoint).max() <= 1e-9 * abs(readings[good]).max():
            raise DesignError(
                f"in {record.source}, the setpoint of {name} never leaves the first reading, so "
                "nothing excites the loop. Record a setpoint change."
            )
        found.append(Experiment(setpoint, drift - drift[0], loop.period))
    return found
