"""hpcsdp finds optimal fishing quotas under growth, measurement and implementation uncertainty.

The names in `__all__` are the public interface. They are imported on first use, so importing the package starts
no MPI and loads no numpy: the command line must set its threads and signal handlers before those do.
"""

from typing import TYPE_CHECKING, Any

from hpcsdp.version import __version__

if TYPE_CHECKING:
    from hpcsdp.api import *  # noqa: F403

__all__ = [
    "Advice",
    "Comparison",
    "Config",
    "Evaluation",
    "Fit",
    "HpcsdpError",
    "InputError",
    "Manager",
    "Matrices",
    "MultistateComparison",
    "MultistateEvaluation",
    "MultistateResult",
    "MultistateSimulation",
    "Observed",
    "Refinement",
    "Result",
    "Simulation",
    "Solution",
    "Stopped",
    "Sweep",
    "Trial",
    "__version__",
    "advise",
    "compare",
    "evaluate",
    "export",
    "fit",
    "load_config",
    "load_fit",
    "load_result",
    "load_trial",
    "plot",
    "procedure",
    "read_data",
    "refine",
    "simulate",
    "solve",
    "solve_mdp",
    "sweep",
    "trial",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'hpcsdp' has no attribute {name!r}")
    import hpcsdp.api

    return getattr(hpcsdp.api, name)


def __dir__() -> list[str]:
    return __all__
