"""Performance of the advice in the stored trial, whose figures tools/validation/advice.py writes."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from hpcsdp.assessment.fitting.belief import Belief
from hpcsdp.assessment.fitting.fit_record import Fit
from hpcsdp.assessment.fitting.priors import FULL, Assumptions, default_priors, make_priors
from hpcsdp.assessment.fitting.updating import SIZE
from hpcsdp.fishery.performance import RISK_LIMIT
from hpcsdp.management.procedures.adviser import Adviser, tuned
from hpcsdp.management.trials.titles import Scope, general_statistics

EVIDENCE = Path(__file__).with_name("evidence.json")
LIKENESS = {"under 0.7 of B_MSY": 0.7, "from 0.7 to 1.2 of B_MSY": 1.2, "over 1.2 of B_MSY": math.inf}
"""Classes of estimated B/B_MSY, each with its upper end. Nobody knows a real stock's true status, so stocks are
compared by the class of their first fit.
"""


def likeness(belief: Belief) -> str:
    """Return the class of a belief's median status."""
    return next(name for name, top in LIKENESS.items() if belief.median(belief.status) < top)


def recipe() -> dict[str, Any]:
    """Return the constants and the default fit of this release's procedure.

    The stored trial keeps those that made it, so a stale one can be recognised.
    """
    priors = {name: list(prior) for name, prior in default_priors(FULL, 1.0, None).items()}
    return {"constants": tuned()["advice"], "priors": priors, "draws": SIZE}


def evidence_for(fit: Fit, belief: Belief, adviser: Adviser, years: int) -> dict[str, Any]:
    """Return the stored trial's statistics under each stress, and in `similar` those of stocks like this one.

    `as_tried` says whether this advice comes from the procedure and the fit that were tried.
    """
    stored = json.loads(EVIDENCE.read_text(encoding="utf-8"))
    similar, made_by = stored.pop("by_likeness")[name := likeness(belief)], stored.pop("made_by")
    del stored["first_quotas"]
    is_default_fit = fit.model == FULL and not fit.relative_errors and _has_default_priors(fit)
    as_tried = made_by == recipe() and adviser == Adviser.of(made_by["constants"]) and years == 1 and is_default_fit
    stored["limit"], scope = RISK_LIMIT, Scope(stored["years"])
    stored["statistic_years"] = {score: scope.years_of(score) for score in general_statistics(similar["procedures"])}
    return {"source": "stored", **stored, "similar": {"estimated_status": name, **similar}, "as_tried": as_tried}


def _has_default_priors(fit: Fit) -> bool:
    defaults = make_priors(fit.data, Assumptions())
    return all(name in defaults and np.allclose(own[:2], defaults[name][:2]) for name, own in fit.priors.items())
