"""What the rest of a plant does while its output is held: a linearizing law cannot steer it."""

from contextlib import suppress

import casadi
import numpy as np

from ...config.durations import describe
from ...config.errors import InputError
from ...config.schema.profiles import Points, Profile
from ...plants.equations import Compiled
from ...plants.integrator import IntegrationError, Integrator
from ...plants.linearization import steady_state
from .normal_form import NormalForm

_OTHERS = "Choose a controller that does not invert the plant, such as `gstc`, `mu` or `pid`."
_UNBOUNDED = 1e9  # times a state's size at the start, or than 1
_STRETCHES = 100  # into which a recipe is cut; the output reaches each setpoint in about one
_WITHOUT_RECIPE = 4 * 3600.0  # seconds for which a constant setpoint is followed


def require_tame_zero_dynamics(form: NormalForm, recipe: Profile | None) -> None:
    """Raises InputError unless they are stable at the steady state, or bounded along a batch."""
    growth = None if form.model.batch else _growth_at_rest(form)
    if growth is None:
        _require_bounded(form, recipe)
    elif growth:
        raise InputError(
            f"the zero dynamics from {form.input!r} to {form.output!r} are unstable at the steady "
            f"operating point: with the output held, other states run away e-fold in "
            f"{1 / growth:.3g} s",
            _OTHERS,
            ("type",),
        )


def _growth_at_rest(form: NormalForm) -> float | None:
    """Return the fastest growth rate, 0 if nothing grows, or None without an operating point."""
    try:
        state = steady_state(form.model)
    except InputError:
        return None
    equations, size = form.model.equations, len(state)
    # With y⁽ⁿ⁾ held at zero the modes are the zero dynamics, and n more at the origin.
    held = casadi.substitute(form.rates, form.u, -form.drift / form.gain)
    jacobians = [casadi.vec(casadi.jacobian(rates, equations.x)) for rates in (held, form.rates)]
    values = Compiled([equations.x, equations.u, equations.p], jacobians)(
        state, form.model.start_input, form.model.parameter_vector
    )
    if not np.isfinite(values).all():  # the input has no effect there: a batch that has run out
        return None
    modes, free = np.linalg.eigvals(np.reshape(values, (2, size, size)))
    growth = modes[np.argsort(abs(modes))[form.degree :]].real.max(initial=0.0)
    return float(growth) if growth > 1e-8 * abs(free).max() else 0.0


def _require_bounded(form: NormalForm, recipe: Profile | None) -> None:
    model, equations = form.model, form.model.equations
    output = Compiled([equations.x, equations.p], form.chain.derivatives[:1])
    recipe = recipe or Points([(0.0, output(model.start_state, model.parameter_vector)[0])])
    stretch = (recipe.duration or _WITHOUT_RECIPE) / _STRETCHES
    setpoint = casadi.SX.sym("setpoint")
    law = form.input_for([-1 / stretch] * form.degree, setpoint)
    rates = casadi.substitute(form.rates, form.u, law)
    integrator = Integrator(equations.x, casadi.vertcat(setpoint, equations.u), equations.p, rates)
    integrator.load(model.start_state, [0.0, *model.start_input], model.parameter_vector)
    bounds = _UNBOUNDED * (1 + np.abs(model.start_state))
    for time in np.arange(1, _STRETCHES + 1) * stretch:
        integrator.inputs[0] = recipe.at(float(time))[0]
        with suppress(IntegrationError):
            integrator.advance(stretch)
            if (np.abs(integrator.state) < bounds).all():
                continue
        raise InputError(
            f"the zero dynamics from {form.input!r} to {form.output!r} are unbounded along the "
            f"recipe: with the output at {integrator.inputs[0]:g}, other states run away within "
            f"{describe(time)}",
            f"Check the setpoints. {_OTHERS}",
            ("type",),
        )
