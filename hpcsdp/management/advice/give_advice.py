"""Assembly of the advice for a fit, on one rank."""

from functools import partial

import numpy as np

from hpcsdp.assessment.fitting.fit_record import Fit
from hpcsdp.management.advice.advice_record import Advice
from hpcsdp.management.advice.alerts import urgent_alerts
from hpcsdp.management.advice.evidence import evidence_for
from hpcsdp.management.advice.in_the_model import compare_in_the_model
from hpcsdp.management.advice.options import consequences, kobe_matrix, next_quotas, usual_options
from hpcsdp.management.advice.reasons import reasons_for
from hpcsdp.management.advice.request import Request
from hpcsdp.management.advice.situation import Situation
from hpcsdp.management.advice.steering import adviser_for, for_this_year
from hpcsdp.runtime.numerals import figure_within
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.reporting import report
from hpcsdp.simulation.evaluation import DEFAULT_YEARS


def give_advice(fit: Fit, request: Request, comm: Communicator, *, in_full: bool) -> Advice:
    """Work out the advice for a fit, and a `request` that was checked against its data.

    With `in_full`, the comparison with tuned rules is made now, where it can report progress and be stopped.
    """
    situation, years = Situation.of(fit, request), int(request.years)
    belief, adviser = situation.belief, adviser_for(request, situation)
    first = for_this_year(adviser, situation)
    report(comm, "solving the dynamic programme")
    quota = first(belief, situation.last_quota, years)
    options = usual_options(situation, request)
    compare = partial(compare_in_the_model, situation, request, adviser, quota)
    msy, config = belief.median(belief.msy), request.config
    advice = Advice(
        quota=quota,
        published=figure_within(quota, *first.limits.range(belief, situation.last_quota)),
        year=situation.year,
        years=years,
        last_quota=situation.last_quota,
        interim_catch=situation.interim_catches[-1] if situation.interim_catches else None,
        interim_catches=list(situation.interim_catches),
        urgent_alerts=tuple(urgent_alerts(situation, request, first, quota, options["fmsy"])),
        reasons=reasons_for(situation, request, first, quota, options),
        options=options,
        consequences={
            option: consequences(belief, catch, adviser.limits, years)
            for option, catch in ({"advised": quota} | options).items()
        },
        status={
            "b_over_bmsy": belief.median(belief.status),
            "below_b_msy": float(belief.weights @ (belief.status < 1)),
            "overfishing": float(np.mean(fit.f_over_fmsy[:, -1] > 1)),
        },
        kobe_matrix=kobe_matrix(situation, quota),
        next_quotas=next_quotas(situation, adviser, quota, years),
        trial=evidence_for(fit, belief, adviser, years),
        survey_index=situation.surveys.names[0],
        survey_schedule=situation.schedule.in_words(fit.data.first_year),
        survey=situation.survey,
        stock_per_index=1 / situation.index_per_stock,
        settings={key: float(target or 0.0) for key, target in request.targets._asdict().items()}
        | {"discount_rate": adviser.aims.discount_rate, "policies_discount_rate": config.time.discount_rate}
        | {"years": DEFAULT_YEARS, "overrides": request.given}
        | {"quadratic_cost": adviser.aims.quadratic_cost * config.profit.price / msy}
        | {"penalty": (adviser.aims.penalty + adviser.aims.hard_penalty) * config.profit.price * msy}
        | {"percentile": float(request.percentile), "max_f": float(request.max_f)},
        fit=fit,
        seed=int(request.seed),
        _request=request,
        _compare=compare,
    )
    if in_full:
        vars(advice)["_in_the_model"] = compare(comm)
    return advice
