"""The few figures that describe a result or a checkpoint."""

from dataclasses import asdict
from typing import Any

import numpy as np

from hpcsdp.fishery.config.keys import nest, settings
from hpcsdp.fishery.model.identity import config_in
from hpcsdp.fishery.model.world import grids_of
from hpcsdp.runtime.storage.checkpoint_file import Header
from hpcsdp.single_stock.results.result import Result, off_the_grid, sketch_of


def summarise(result: Result, measured: float | None = None, last_quota: float | None = None) -> dict[str, Any]:
    """Return the figures at one state: by default the reference stock, and a last quota of the sustainable yield."""
    scenario, refinement = sketch_of(result), result.refinement
    world, top = scenario.world, float(result.measured[-1])
    if measured is None and last_quota is None and result.last_quota is not None:
        last_quota = world.typical_quota
    if measured is None:
        measured = float(result.measured[np.abs(result.measured - scenario.reference_stock).argmin()])
    quota = result.quota_for(min(measured, top) if np.isfinite(measured) else measured, last_quota)
    row = () if result.last_quota is None else int(world.quota.nearest(np.array(last_quota)))
    harvesting = np.flatnonzero(result.quota[row] > 0)
    return {
        "kind": "result",
        "policy": "refined" if refinement else "optimal",
        "status": result.status,
        "iterations": result.iterations,
        "error_bound": result.error_bound,
        "grid_error": result.grid_error,
        "top_effect": result.top_effect,
        "true_value_estimate": result.true_value_estimate,
        "seconds": float(result.seconds.sum()),
        "ranks": result.ranks,
        "points": len(result.measured),
        "horizon": result.config.time.horizon,
        "harvest_starts": float(result.measured[harvesting[0]]) if len(harvesting) else None,
        "measured": measured,
        "last_quota": None if result.last_quota is None else last_quota,
        "quota": quota,
        "escapement": measured - quota,
        "expected_escapement": float(np.interp(measured, result.measured, result.expected_escapement[row])),
        "value": float(np.interp(measured, result.measured, result.value[row])),
        "refinement": asdict(refinement) | {"gain": refinement.gain} if refinement else None,
        "warnings": [*result.warnings, *off_the_grid(measured, top)],
        "version": result.version,
        "mpi_library": result.mpi_library,
        "config": nest(settings(result.config)),
    }


def summarise_checkpoint(header: Header) -> dict[str, Any]:
    """Return the progress and the configuration of an unfinished solve."""
    config = config_in(header.identity, header.path)
    return {
        "kind": "checkpoint",
        "status": "unfinished",
        "iterations": header.scalars["iterations"],
        "residual": header.history[-1][0] if header.history else None,
        "points": grids_of(config)["measured"].points,
        "horizon": config.time.horizon,
        "config": nest(settings(config)),
    }
