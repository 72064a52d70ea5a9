"""MSE specification whose procedure opens with some advice's own quota."""

import os
from collections.abc import Sequence
from typing import Any

from hpcsdp.assessment.fitting.priors import Assumptions
from hpcsdp.assessment.tables.arguments import arguments_of
from hpcsdp.assessment.tables.choices import Choices
from hpcsdp.management.advice.request import Request
from hpcsdp.management.plans.plan_keys import plain
from hpcsdp.runtime.storage.toml_text import dotted

_SAVED_FIT = "fit.h5"
"""Name of the fit from which the specification takes data that were not files."""


def specification_of_advice(
    request: Request,
    sources: Sequence[Any] = (),
    choices: Choices | None = None,
    assumptions: Assumptions | None = None,
) -> str:
    """Return the TOML of a trial of this advice on this stock."""
    are_files = bool(sources) and all(isinstance(own, str | os.PathLike) for own in sources)
    plan: dict[str, Any] = {"data": (sources[0] if len(sources) == 1 else list(sources)) if are_files else _SAVED_FIT}
    plan |= {
        "last_quota": request.last_quota,
        "interim_catch": request.interim_catches or None,
        "every": request.years,
        "seed": request.seed,
    }
    if are_files and choices and assumptions:
        plan["assessment"] = arguments_of(choices) | {name: own for name, own in assumptions._asdict().items() if own}
    settings = request.targets._asdict() | {
        name: getattr(request, name) for name in ("max_f", "survey", "survey_index")
    }
    plan["procedures"] = {
        "advice": {"settings": settings | {"overrides": request.given or None}},
        "ices": {"settings": {"percentile": request.percentile}},
    }
    return ("" if are_files else f'# First save the fit, as in advice.fit.save("{_SAVED_FIT}").\n') + dotted(
        plain(plan)
    )
