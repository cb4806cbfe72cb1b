"""Modules that have moved since a release. Each still imports under its old name."""

import sys
from functools import partial
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from typing import Any

# From where, to where, and what the star stands for.
_TABLE = """
config.*                 config.loading.*          document profile_files rig_files rig_limits
config.*                 config.loading.*          user_code user_modules
config.*                 config.schema.*           events profiles raw_numbers recipes step_tests
config.*                 config.schema.*           tag_checks tags
config.schema            config.schema.rig
config.table_*           config.tables.*           layout numbers times
config.tables            config.tables.reader
plants.*                 plants.bundled.*          consecutive_batch dead_time pmma registry
plants.*                 plants.bundled.*          state_space van_de_vusse van_de_vusse_direct
controllers.*            controllers.laws.*        gain_scheduled gmc gstc io_linearizing linear mu
controllers.*            controllers.laws.*        pid registry smith user_controller
controllers.*            controllers.inversion.*   linearizing_law normal_form rate_inversion
controllers.*            controllers.inversion.*   reduced_model zero_dynamics
design.*_design          design.*.designer         gmc io_linearizing mu smith
design.identification    design.fitting.fit
design.identification_*  design.fitting.*          search tolerances
design.gmc_*             design.gmc.*              charts data tuning
design.*                 design.io_linearizing.*   outer_tuning residual_problem
design.*                 design.linear.*           hinf lti magnitude_fit nu_gap reduction
design.*                 design.linear.*           paired_anti_windup sampled_loop systems
design.mu_*              design.mu.*               evidence obstacles problem
design.*                 design.robust.*           d_scales dk_iteration frequency_sweep lft
design.*                 design.robust.*           lower_bound robustness scales structure
design.*                 design.robust.*           uncertainty upper_bound
design.smith_*           design.smith.*            charts family regions sampled tolerances tuning
campaigns.soak           campaigns.soak.soaking
campaigns.soak_*         campaigns.soak.*          case chart operator report trends
campaigns.soak_plan      campaigns.soak.planning.plan
campaigns.soak_*         campaigns.soak.checks.*   checker growth recovery
campaigns.sweeps         campaigns.sweeps.sweeping
campaigns.sweep_*        campaigns.sweeps.*        cases trial
runtime.reports.sweeps   campaigns.sweeps.report
runtime.cli.*            runtime.cli.shared.*      campaigning common terminal
runtime.designs          runtime.designs.store
runtime.design_*         runtime.designs.*         data identity
runtime.execution        runtime.execution.lifecycle
runtime.*                runtime.execution.*       alarm_command clocks punctuality resumption
runtime.*                runtime.execution.*       runner
runtime.run_options      runtime.execution.options
runtime.channel.status   runtime.execution.status
runtime.*                runtime.host.*            private_folder privileges
runtime.reports.browser  runtime.host.browser
runtime.identification   runtime.identification.identifying
runtime.*                runtime.identification.*  fitted_rig recorded_test
runtime.reports.fits     runtime.identification.report
links.*                  links.core.*              address connection contract tag_map
links.channel            links.core.transport
links.*                  links.*.client            modbus opcua
links.registers          links.modbus.registers
links.opcua_*            links.opcua.*             security session
links.in_process         simulation.in_process
runtime.*                runtime.rig.*             given_systems json_schema loop_plan own_parts rig
runtime.*                runtime.rig.*             validation
runtime.rungs            runtime.rungs.ladder
runtime.*                runtime.scan.*            actuators alarms board commands loop outlets scan
runtime.*                runtime.scan.*            sensors
runtime.*                runtime.scan.protection.* deviation interlocks readbacks runaway
runtime.*                runtime.scan.recipe.*     setpoints step_tests
simulation.plc           simulation.plc.program
simulation.plc_*         simulation.plc.*          modbus network opcua process server
"""
_PARENTS = {"design": "controllers."} | dict.fromkeys(
    ("campaigns", "links", "simulation"), "runtime."
)


def _in_full(pattern: str, name: str) -> str:
    return f"reactorloop.{_PARENTS.get(pattern.split('.')[0], '')}{pattern.replace('*', name)}"


MOVED = {
    _in_full(old, name): _in_full(new, name)
    for old, new, *names in map(str.split, _TABLE.strip().splitlines())
    for name in names or [""]
}


def _moved_name(package: str, name: str) -> Any:
    # An import of one of the package's own files asks here first.
    if name.startswith("__") or find_spec(f"{package}.{name}"):
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return getattr(import_module(MOVED[package]), name)


class _OldNames(Loader):
    def find_spec(self, name: str, path: Any, target: object = None) -> ModuleSpec | None:
        if name not in MOVED:
            return None
        spec = PathFinder.find_spec(name, path) or ModuleSpec(name, None)
        spec.loader, spec.loader_state = self, spec.loader
        return spec

    def exec_module(self, module: Any) -> None:
        if own_loader := module.__spec__.loader_state:  # a package has taken the module's name
            module.__getattr__ = partial(_moved_name, module.__name__)
            module.__loader__ = module.__spec__.loader = own_loader
            own_loader.exec_module(module)
        else:
            sys.modules[module.__name__] = import_module(MOVED[module.__name__])


sys.meta_path.insert(0, _OldNames())
