"""The few figures that describe a result or a checkpoint."""

from dataclasses import asdict
from typing import Any

import numpy as np

from hpcsdp.config.keys import nest, settings
from hpcsdp.model.fishery import grids_of
from hpcsdp.result import Result
from hpcsdp.storage.checkpoints import Saved


def summarise(result: Result) -> dict[str, Any]:
    """Values are taken at the carrying capacity, or mid-grid if that is off the grid or has no meaning."""
    growth, measured = result.config.growth, result.measured
    on_grid = not growth.function and measured[-1] >= growth.K
    at = int(np.abs(measured - (growth.K if on_grid else measured[-1] / 2)).argmin())
    harvesting = np.flatnonzero(result.quota > 0)
    refinement = result.refinement
    return {
        "kind": "result",
        "policy": "refined" if refinement else "optimal",
        "status": result.status,
        "iterations": result.iterations,
        "error_bound": result.error_bound,
        "seconds": float(result.seconds.sum()),
        "ranks": result.ranks,
        "points": len(measured),
        "horizon": result.config.time.horizon,
        "harvest_starts": float(measured[harvesting[0]]) if len(harvesting) else None,
        "measured": float(measured[at]),
        "quota": float(result.quota[at]),
        "escapement": float(result.escapement[at]),
        "expected_escapement": float(result.expected_escapement[at]),
        "value": float(result.value[at]),
        "refinement": asdict(refinement) | {"gain": refinement.gain} if refinement else None,
        "warnings": list(result.warnings),
        "version": result.version,
        "mpi_library": result.mpi_library,
        "config": nest(settings(result.config)),
    }


def summarise_checkpoint(saved: Saved) -> dict[str, Any]:
    return {
        "kind": "checkpoint",
        "status": "unfinished",
        "iterations": int(saved.arrays["iterations"]),
        "residual": saved.history[-1].residual if saved.history else None,
        "points": grids_of(saved.config)[1].points,
        "horizon": saved.config.time.horizon,
        "config": nest(settings(saved.config)),
    }
