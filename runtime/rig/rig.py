"""A rig, checked against its plant and ready to run."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from ...config.errors import InputError, under
from ...config.loading.document import Document
from ...config.loading.profile_files import inline_profile_files
from ...config.loading.rig_files import read_document
from ...config.schema.profiles import Profile, parse_profile
from ...config.schema.rig import ActuatorSettings, EstimatorSettings, RigSettings, SensorSettings
from ...config.schema.tag_checks import check_tags
from ...controllers.contract import Controller
from ...controllers.estimators import estimate_units
from ...controllers.guard.plan import GuardPlan
from ...controllers.monitor.plan import MonitorPlan
from ...plants.bundled.registry import find_plant
from ...plants.model import Model
from ...plants.tolerances import read_tolerances
from ...plants.user_model import check_start, checked_model
from . import procedure_plan, rehearsal, validation
from .estimator_plan import plan_estimator
from .formula_plan import ESTIMATE, check_formulas, names_used
from .guard_plan import plan_guard
from .loop_plan import LoopPlan, plan_loops, stand_in
from .monitor_plan import plan_monitor
from .own_parts import MODEL_KEY, adopt_own_parts, own_class


@dataclass(frozen=True, repr=False)
class Rig:
    """Get one from `load_rig`. Times are in seconds."""

    document: Document
    settings: RigSettings
    model: Model  # what design and controllers believe
    true_model: Model  # what a simulation runs
    period: float  # of the scan
    watchdog: float
    loops: Mapping[str, LoopPlan]
    profiles: Mapping[str, Profile]  # by sensor
    estimator: EstimatorSettings | None
    design: Mapping[str, Any] = field(default_factory=dict)  # a design file's content
    monitor: MonitorPlan | None = None
    guard: GuardPlan | None = None

    def __repr__(self) -> str:
        return f"<Rig {self.name}: {self.plant_in_words}, loops {list(self.loops)}>"

    @property
    def name(self) -> str:
        return self.document.name

    @property
    def has_model(self) -> bool:
        """Without one, `model` only stands in: it has the signals' names, and nothing moves."""
        return self.settings.plant is not None

    @property
    def plant_in_words(self) -> str:
        return f"plant {self.settings.plant.model}" if self.settings.plant else "no model"

    @property
    def uncertainty(self) -> Mapping[str, Any]:
        """The tolerances, as the rig writes them."""
        return self.settings.plant.uncertainty if self.settings.plant else {}

    def true_column(self, sensor: str) -> str:
        """Return the column of a sensor's true value. Most computed sensors have only their own."""
        signal = self.sensors[sensor].signal
        return f"true.{signal}" if signal in self.true_model.equations.observable else sensor

    def require_model(self, what: str) -> None:
        """Raises InputError if the rig has no [plant]."""
        if not self.has_model:
            with self.document.blamed():
                raise InputError(f"{what} needs a model", "Add a [plant].", ("plant",))

    def require_simulation(self) -> None:
        """Raises InputError if there is no true plant to run."""
        if not (self.has_model or self.settings.simulation.model):
            with self.document.blamed():
                remedy = "Name one here, or add a [plant]. `run` needs neither."
                raise InputError("a simulation needs a model", remedy, ("simulation", "model"))

    @property
    def sensors(self) -> Mapping[str, SensorSettings]:
        return self.settings.sensors

    @property
    def actuators(self) -> Mapping[str, ActuatorSettings]:
        return self.settings.actuators

    @property
    def estimates(self) -> Mapping[str, str]:
        """The unit of each `estimate.NAME`, in the order of a sample's estimates."""
        return estimate_units(self.model, self.estimator) if self.estimator else {}

    def cautions(self) -> list[str]:
        """Return what is allowed, but hardly meant: setpoints that would trip the plant."""
        found = list(procedure_plan.cautions(self.settings))
        for name, profile in self.profiles.items():
            sensor, (lowest, highest) = self.sensors[name], profile.extremes()
            reaches = f"the setpoint of {name} reaches"
            if highest >= sensor.trip_above:
                found.append(f"{reaches} {highest:g}, and it trips above {sensor.trip_above:g}.")
            if lowest <= sensor.trip_below:
                found.append(f"{reaches} {lowest:g}, and it trips below {sensor.trip_below:g}.")
        return found

    @cached_property
    def verified_setpoints(self) -> Mapping[str, tuple[float, float]]:
        """By sensor, the lowest and the highest setpoint that its design was verified for."""
        stored = dict(self.design.get("setpoints", {}))
        return {name: (float(low), float(high)) for name, (low, high) in stored.items()}

    def unverified(self, sensor: str, setpoint: float) -> str:
        """Return a warning if a setpoint lies outside those, by more than a hair."""
        low, high = self.verified_setpoints.get(sensor, (setpoint, setpoint))
        slack = 0.02 * (high - low) + 1e-6 * abs(high)
        if not (setpoint < low - slack or setpoint > high + slack):
            return ""
        span = f"{low:.5g} to {high:.5g}" if high > low else f"{low:.5g}"
        return f"the design is verified for {sensor} = {span}, not for a setpoint of {setpoint:.5g}"

    def build_controller(self, loop: str) -> Controller:
        """Return a fresh controller for a loop, from the design if it needs one."""
        plan = self.loops[loop]
        figures = self.design["loops"][loop] if plan.controller.needs_design else {}
        with self.document.blamed(), under("loops", loop, "controller"):
            return plan.controller.build(replace(plan.context, design=figures))


def load_rig(
    rig: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any] | None = None
) -> Rig:
    """Read and validate a rig: a path, a bundled name, or a dict like the file. Raises InputError.

    A model or a controller may be given as a class, or as a python-control system.
    `overrides` changes single keys, as `--set` does: `{"simulation.parameters.c_A0": 4.5}`.
    """
    document = read_document(rig)
    for key, value in (overrides or {}).items():
        document.override(key, value)
    adopt_own_parts(document)
    inline_profile_files(document)
    return resolve_rig(document)


def resolve_rig(document: Document, design: Mapping[str, Any] | None = None) -> Rig:
    """Validate a rig's keys and values. It runs only `document.classes`. Raises InputError."""
    with document.blamed():
        settings = RigSettings.parse(document.table)
        model, tolerances = _plant(settings, document)
        validation.check_signals(settings, model)
        true_model = rehearsal.true_model_of(settings, model, document.classes)
        validation.check_loops(settings)
        with under("estimator"):
            estimator = plan_estimator(settings, model)
        validation.check_simulation(settings, true_model)
        period = validation.scan_period(settings)
        with under("monitor"):
            monitor = plan_monitor(settings, model, tolerances, period)
        rehearsal.check_events(settings, period)
        watchdog = validation.watchdog_time(settings, period)
        check_tags(settings, watchdog)
        profiles = {name: _profile(settings, name) for name in settings.setpoints}
        validation.check_switching(settings, period)
        estimates = estimate_units(model, estimator) if settings.plant else ()
        check_formulas(settings, estimates, period)
        procedure_plan.check_procedure(settings)
        courses = profiles | procedure_plan.planned(settings)[0]
        loops = plan_loops(settings, model, tolerances, courses, period, document.classes)
        guard = plan_guard(settings, model, tolerances, loops, period)
    asked = any(name.startswith(ESTIMATE) for name in names_used(settings))
    if estimator is None and (asked or any(plan.needs_estimates for plan in loops.values())):
        estimator = EstimatorSettings()
    parts = model, true_model, period, watchdog, loops, profiles, estimator
    return Rig(document, settings, *parts, design or {}, monitor, guard)


def _plant(settings: RigSettings, document: Document) -> tuple[Model, dict[str, float]]:
    """Return the model and its tolerances."""
    if settings.plant is None:
        return stand_in(settings), {}
    with under("plant", "model"):
        own = own_class(document.classes, MODEL_KEY, settings.plant.model)
        plant = checked_model(own) if own else find_plant(settings.plant.model)
    with under("plant", "parameters"):
        model = plant(settings.plant.parameters)
    if own:
        check_start(model, own)
    with under("plant", "uncertainty"):
        return model, read_tolerances(model, settings.plant.uncertainty)


def _profile(settings: RigSettings, sensor: str) -> Profile:
    with under("setpoints", sensor):
        profile = parse_profile(settings.setpoints[sensor])
        low, high = settings.sensors[sensor].setpoint_range
        for value in profile.extremes():
            if not low <= value <= high:
                problem = f"{value:g} is outside the sensor's setpoint_range, {low:g} to {high:g}"
                raise InputError(problem, "Change the setpoint or the range.")
    return profile
