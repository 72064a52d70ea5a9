"""This module holds the whole of `advise` and of `trial`, from their inputs to their reports, for the command line and
Python alike.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hpcsdp.assessment.fitting.fit_record import Fit, read_fit
from hpcsdp.assessment.fitting.inputs import fit_data, given_fit
from hpcsdp.assessment.fitting.priors import Assumptions
from hpcsdp.assessment.tables.choices import Choices
from hpcsdp.management.advice.advice_record import Advice
from hpcsdp.management.advice.giving import give_advice
from hpcsdp.management.advice.request import Request
from hpcsdp.management.plans.of_advice import plan_of_advice
from hpcsdp.management.plans.study import Plan, Study, study_of
from hpcsdp.management.trials.design import DEFAULT_PROCEDURES, TIMEOUT, Design
from hpcsdp.management.trials.operating_models import default_model
from hpcsdp.management.trials.trial_job import run_trial
from hpcsdp.management.trials.trial_record import Trial
from hpcsdp.output.report.pages import (
    check_report_output,
    is_report_of,
    with_report,
    write_advice_report,
    write_trial_report,
)
from hpcsdp.runtime.errors import ARG, InputError
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.storage.files import PathLike, protect_inputs


def advise_and_report(
    sources: Sequence[Any],
    output: PathLike | None,
    choices: Choices,
    assumptions: Assumptions,
    request: Request,
    comm: Communicator,
    *,
    command: str,
    force: bool,
    in_full: bool = False,
) -> Advice:
    """Fit if need be, advise, and write the report.

    `sources` are a fit or the data for one. The report, if there is an `output`, says that `command` made it.
    """
    if output is not None:
        comm.bcast(lambda: protect_inputs(output, sources))
        comm.bcast(lambda: check_report_output(output, force=force))
    fit = given_fit(sources, choices, assumptions, comm) or fit_data(
        sources, choices, assumptions, request.seed, comm, request.check
    )
    advice = comm.bcast(lambda: give_advice(fit, request, comm.solo(speaks=True), in_full=in_full or bool(output)))
    if output is not None:
        plan = plan_of_advice(request, sources, choices, assumptions)
        comm.bcast(lambda: write_advice_report(advice, output, command, force=force, plan=plan))
    return with_report(advice)


class Asked(NamedTuple):
    """This is what a command or a call says of a trial. What it leaves to the plan or to a default is None."""

    plan: Any
    procedures: Mapping[str, Any] | None
    fit: Fit | PathLike | None
    stresses: Sequence[str]
    counts: Mapping[str, Any]
    """These are `stocks`, `years`, `seed`, `every`, `lag` and `timeout`."""
    last_quota: float | None
    interim_catch: Any
    limit: float | None

    def as_a_plan(self, comm: Communicator) -> Plan | None:
        """Return the plan, with what else was asked in place of its own keys. A plain trial needs none."""
        given = {name: own for name in ("last_quota", "interim_catch") if (own := getattr(self, name)) is not None}
        if self.plan is None and not given and self.limit is None:
            return None
        if self.plan is not None and (self.procedures is not None or self.fit is not None):
            raise InputError("a plan names its own procedures and data, so give neither beside it.")
        if self.plan is None:
            rules = {name: {"rule": own} for name, own in (self.procedures or {}).items()}
            plan = Plan.of({"data": self.fit, "procedures": rules}, comm)._replace(opens_with_the_fit=bool(given))
        else:
            plan = Plan.of(self.plan, comm)
        given |= {name: own for name, own in self.counts.items() if own is not None}
        if self.limit is not None and isinstance(measures := plan.tables.get("measures", {}), Mapping):
            given["measures"] = {**measures, "limit": self.limit}
        return plan._replace(tables=plan.tables | Plan.of(given, comm).tables, stresses=tuple(self.stresses))

    def as_a_study(self, comm: Communicator) -> Study:
        counts, fit = {name: own for name, own in self.counts.items() if own is not None}, self.fit
        timeout = counts.pop("timeout", TIMEOUT)
        usual = {name: name for name in DEFAULT_PROCEDURES}
        truth = default_model(fit if fit is None or isinstance(fit, Fit) else comm.bcast(lambda: read_fit(fit)))
        return Study(
            usual if self.procedures is None else self.procedures,
            truth,
            Design(**counts, stresses=self.stresses),
            timeout,
        )


def try_procedures(
    asked: Asked,
    comm: Communicator,
    output: PathLike | None,
    command: str,
    report: PathLike | None,
    force: bool,
    checkpoint_every: float,
) -> Trial:
    """Run a trial, and write its files.

    The same command may be run again once it has finished. Its own report is then in the way of nothing.
    """
    plan = asked.as_a_plan(comm)

    def check_outputs() -> None:
        for path in (output, report):
            if path is not None:
                protect_inputs(path, [asked.fit, asked.plan, *(plan.sources if plan else ())])
        if report is not None:
            check_report_output(report, force=force or (output is not None and Path(output).exists()))

    def write_report() -> None:
        assert report is not None
        if force or not Path(report).exists():
            write_trial_report(trial, report, command, force=force)
        elif not is_report_of(trial, report):
            raise InputError(f"{report} exists already. The trial is kept in {output}: choose another {ARG.report}.")

    comm.bcast(check_outputs)
    procedures, truth, design, timeout, terms = study_of(plan, comm) if plan else asked.as_a_study(comm)
    trial = run_trial(
        procedures, truth, design, terms, comm, output, timeout=timeout, force=force, checkpoint_every=checkpoint_every
    )
    if report is not None:
        comm.bcast(write_report)
    return with_report(trial)
