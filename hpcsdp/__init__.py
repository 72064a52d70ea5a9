"""Optimal fishing quotas under growth, measurement and implementation uncertainty.

The names in `__all__` are the public interface. Each is imported on first use, so importing the package starts
no MPI and loads no numpy: the command line must set its threads and signal handlers before those do.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hpcsdp.errors import HpcsdpError, InputError, Stopped
from hpcsdp.version import __version__

if TYPE_CHECKING:
    from hpcsdp.analysis.evaluate import Evaluation
    from hpcsdp.analysis.matrices import Matrices
    from hpcsdp.analysis.sweep import Sweep
    from hpcsdp.any_mdp import solve_mdp
    from hpcsdp.api import evaluate, refine, simulate, solve, sweep
    from hpcsdp.config.read import load_config
    from hpcsdp.config.schema import Config
    from hpcsdp.mdp.iteration import Solution
    from hpcsdp.plots.figure import plot
    from hpcsdp.result import Refinement, Result
    from hpcsdp.simulation import Simulation
    from hpcsdp.storage.results import load_result
    from hpcsdp.storage.tables import export

_HOMES = {
    "analysis.evaluate": ["Evaluation"],
    "analysis.matrices": ["Matrices"],
    "analysis.sweep": ["Sweep"],
    "api": ["evaluate", "refine", "simulate", "solve", "sweep"],
    "config.read": ["load_config"],
    "config.schema": ["Config"],
    "any_mdp": ["solve_mdp"],
    "plots.figure": ["plot"],
    "result": ["Refinement", "Result"],
    "simulation": ["Simulation"],
    "mdp.iteration": ["Solution"],
    "storage.results": ["load_result"],
    "storage.tables": ["export"],
}

__all__ = [
    "Config",
    "Evaluation",
    "HpcsdpError",
    "InputError",
    "Matrices",
    "Refinement",
    "Result",
    "Simulation",
    "Solution",
    "Stopped",
    "Sweep",
    "__version__",
    "evaluate",
    "export",
    "load_config",
    "load_result",
    "plot",
    "refine",
    "simulate",
    "solve",
    "solve_mdp",
    "sweep",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"hpcsdp.{module}"), name)
    raise AttributeError(f"module 'hpcsdp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
