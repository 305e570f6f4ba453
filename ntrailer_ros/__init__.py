"""Kinematics of articulated vehicles, derived from one parameter file.

The names in `__all__`, and what docs/python.md and docs/model.md list, are the public API.
"""

from __future__ import annotations

from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING, Any

# The generated messages (`ntrailer_ros.msg`) may be installed in another folder than this code.
__path__ = extend_path(__path__, __name__)
__version__ = "0.1.0"

if TYPE_CHECKING:
    from ntrailer_ros.analysis.stability.controllability import lie_bracket_rank
    from ntrailer_ros.analysis.stability.rwa import peak_rwa
    from ntrailer_ros.analysis.stability.steady_turn import critical_reversing_angles, steady_state
    from ntrailer_ros.common.errors import NtrailerError, SingularStateError
    from ntrailer_ros.jobs.calibrate import calibrate
    from ntrailer_ros.jobs.inspect import inspect
    from ntrailer_ros.jobs.plan import plan
    from ntrailer_ros.jobs.replay import replay
    from ntrailer_ros.jobs.stability import stability
    from ntrailer_ros.jobs.turn import turn
    from ntrailer_ros.model.exports.casadi_function import to_casadi
    from ntrailer_ros.model.model import Model, derive
    from ntrailer_ros.vehicle.reading import load_vehicle
    from ntrailer_ros.vehicle.types import Vehicle

__all__ = [
    "Model",
    "NtrailerError",
    "SingularStateError",
    "Vehicle",
    "calibrate",
    "critical_reversing_angles",
    "derive",
    "inspect",
    "lie_bracket_rank",
    "load_vehicle",
    "peak_rwa",
    "plan",
    "replay",
    "stability",
    "steady_state",
    "to_casadi",
    "turn",
]

# Loaded on first use, so that a program which only imports our messages does not pay for sympy.
_HOMES = {
    "Model": "model.model",
    "NtrailerError": "common.errors",
    "SingularStateError": "common.errors",
    "Vehicle": "vehicle.types",
    "critical_reversing_angles": "analysis.stability.steady_turn",
    "derive": "model.model",
    "lie_bracket_rank": "analysis.stability.controllability",
    "load_vehicle": "vehicle.reading",
    "peak_rwa": "analysis.stability.rwa",
    "steady_state": "analysis.stability.steady_turn",
    "to_casadi": "model.exports.casadi_function",
    "calibrate": "jobs.calibrate",
    "inspect": "jobs.inspect",
    "plan": "jobs.plan",
    "replay": "jobs.replay",
    "stability": "jobs.stability",
    "turn": "jobs.turn",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
