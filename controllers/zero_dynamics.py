"""What the rest of a plant does while its output is held: a linearizing law cannot steer it."""

import casadi
import numpy as np

from ..config.durations import describe
from ..config.errors import InputError
from ..config.settings import Interval, PositiveDuration, Settings
from ..plants.equations import Compiled
from ..plants.integrator import IntegrationError, Integrator
from ..plants.linearization import steady_state
from .normal_form import NormalForm

_OTHERS = "Choose a controller that does not invert the plant, such as `gstc`, `mu` or `pid`."
_UNBOUNDED = 1e9  # times a state's size at the start, or than 1
_APPROACH = 100  # a batch's duration over the time constant with which it reaches a setpoint


class Batch(Settings):
    """The stretch over which a batch's zero dynamics must stay bounded."""

    duration: PositiveDuration = 4 * 3600.0
    setpoints: Interval | None = None  # the recipe's lowest and highest; by default the start


def require_tame_zero_dynamics(form: NormalForm, batch: Batch | None) -> None:
    """Raises InputError unless they are stable at the steady state, or bounded over a batch."""
    if batch is None:
        try:
            state = steady_state(form.model)
        except InputError:
            batch = Batch()
        else:
            _require_stable(form, state)
            return
    model = form.model
    output = Compiled([model.equations.x, model.equations.p], form.chain.derivatives[:1])
    for setpoint in batch.setpoints or output(model.start_state, model.parameter_vector):
        _require_bounded(form, setpoint, batch.duration)


def _require_stable(form: NormalForm, state: list[float]) -> None:
    equations, size = form.model.equations, len(state)
    # With y⁽ⁿ⁾ held at zero the modes are the zero dynamics, and n more at the origin.
    held = casadi.substitute(form.rates, form.u, -form.drift / form.gain)
    jacobians = [casadi.vec(casadi.jacobian(rates, equations.x)) for rates in (held, form.rates)]
    values = Compiled([equations.x, equations.u, equations.p], jacobians)(
        state, form.model.start_input, form.model.parameter_vector
    )
    if not np.isfinite(values).all():  # the input has no effect there: a batch that has run out
        require_tame_zero_dynamics(form, Batch())
        return
    modes, free = np.linalg.eigvals(np.reshape(values, (2, size, size)))
    zeros = modes[np.argsort(abs(modes))[form.degree :]]
    if (growth := zeros.real.max(initial=0.0)) > 1e-8 * abs(free).max():
        raise InputError(
            f"the zero dynamics from {form.input!r} to {form.output!r} are unstable at the steady "
            f"operating point: with the output held, other states run away e-fold in "
            f"{1 / growth:.3g} s",
            _OTHERS,
            ("type",),
        )


def _require_bounded(form: NormalForm, setpoint: float, duration: float) -> None:
    model, equations = form.model, form.model.equations
    law = form.input_for([-_APPROACH / duration] * form.degree, setpoint)
    rates = casadi.substitute(form.rates, form.u, law)
    integrator = Integrator(equations.x, equations.u, equations.p, rates)
    integrator.load(model.start_state, model.start_input, model.parameter_vector)
    try:
        integrator.advance(duration)
    except IntegrationError:
        pass
    else:
        if (np.abs(integrator.state) < _UNBOUNDED * (1 + np.abs(model.start_state))).all():
            return
    raise InputError(
        f"the zero dynamics from {form.input!r} to {form.output!r} are unbounded: with the output "
        f"held at {setpoint:g}, other states run away within {describe(duration)}",
        f"Check the batch's duration and setpoints. {_OTHERS}",
        ("batch",),
    )
