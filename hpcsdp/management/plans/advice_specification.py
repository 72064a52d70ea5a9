"""MSE specification whose procedure opens with some advice's own quota."""

import os
from typing import Any

from hpcsdp.assessment.fitting.inputs import Inputs
from hpcsdp.assessment.tables.arguments import arguments_of
from hpcsdp.management.advice.request import Request
from hpcsdp.management.plans.plan_keys import plain
from hpcsdp.runtime.storage.toml_text import dotted

_SAVED_FIT = "fit.h5"
"""Name of the fit from which the specification takes data that were not files."""


def specification_of_advice(request: Request, inputs: Inputs | None = None) -> str:
    """Return the TOML of a trial of this advice on this stock."""
    plan: dict[str, Any] = {
        "data": _SAVED_FIT,
        "last_quota": request.last_quota,
        "interim_catch": request.interim_catches or None,
        "every": request.years,
        "seed": request.seed,
    }
    heading = f'# First save the fit, as in advice.fit.save("{_SAVED_FIT}").\n'
    if inputs and all(isinstance(own, str | os.PathLike) for own in inputs.sources):
        heading, (sources, choices, assumptions) = "", inputs
        plan["data"] = sources[0] if len(sources) == 1 else list(sources)
        plan["assessment"] = arguments_of(choices) | {name: own for name, own in assumptions._asdict().items() if own}
    settings = {name: getattr(request, name) for name in (*request.targets._fields, "max_f", "survey", "survey_index")}
    plan["procedures"] = {
        "advice": {"settings": settings | {"overrides": request.given or None}},
        "ices": {"settings": {"percentile": request.percentile}},
    }
    return heading + dotted(plain(plan))
