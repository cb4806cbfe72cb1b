"""A discrete controller around a continuous plant, with the hold and the dead times between."""

import control
import numpy as np

from ...discretization import StateSpace
from .lti import Reals, Response, System, evaluate


class SampledLoop:
    """A strictly proper `plant`, with `delays` at its inputs, under u = K (setpoint − y).

    K is Tustin's equivalent of `controller`, which adds no lag of its own to that of the hold.
    """

    def __init__(self, plant: System, delays: Reals, controller: System, period: float) -> None:
        self.controller = controller.sample(period, "tustin")
        self._delays, self._period = delays, period
        self._whole_periods, rests = np.divmod(delays, period)
        # Within a period, a delayed input has first an older value and then a newer one.
        continuous = StateSpace(plant.A, plant.B, plant.C, plant.D)
        held = continuous.zero_order_hold(period)
        newer = np.transpose(
            [continuous.zero_order_hold(period - rest).B[:, i] for i, rest in enumerate(rests)]
        )
        self._plant = control.ss(held.A, np.hstack([newer, held.B - newer]), held.C, 0, period)

    def drive(self, frequencies: Reals) -> Response:
        """Return the response from the error to the plant's inputs, at the error's frequency."""
        turns = frequencies * self._period
        hold = np.sinc(turns / (2 * np.pi)) * np.exp(-0.5j * turns)
        lags = hold[:, None] * np.exp(-1j * np.outer(frequencies, self._delays))
        return np.asarray(lags[:, :, None] * evaluate(self.controller, np.exp(1j * turns)), complex)

    def loop_gain(self, frequencies: Reals) -> Response:
        """Return the exact response from the error to the sampled outputs, aliases included."""
        z = np.exp(1j * frequencies * self._period)
        newer, older = np.split(evaluate(self._plant, z), 2, axis=2)
        plant = (newer + older / z[:, None, None]) / z[:, None, None] ** self._whole_periods
        return np.asarray(plant @ evaluate(self.controller, z), complex)

    def is_stable(self, controller: System) -> bool:
        """Whether the sampled plant is stable under a discrete controller."""
        lines = []
        for length in self._whole_periods.astype(int) + 1:
            taps = np.eye(length + 1)[-2:]  # over the present input and those before it
            line = np.eye(length, k=-1), np.eye(length, 1), taps[:, 1:], taps[:, :1]
            lines.append(control.ss(*line, self._period))
        by_input = np.arange(self._plant.ninputs).reshape(2, -1).T.ravel().tolist()
        plant = self._plant[:, by_input] * control.append(*lines)
        return bool(abs(control.feedback(plant, controller).poles()).max() < 1)
