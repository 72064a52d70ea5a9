"""The whole of `advise` and of `trial`, from their inputs to their reports, for the command line and Python alike."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hpcsdp.advice.record import Advice
from hpcsdp.advice.request import Request
from hpcsdp.advice.run import give_advice
from hpcsdp.errors import InputError
from hpcsdp.fitting.fit_file import read_fit
from hpcsdp.fitting.inputs import fit_data, given_fit
from hpcsdp.fitting.priors import Assumptions
from hpcsdp.fitting.record import Fit
from hpcsdp.parallel.team import Team
from hpcsdp.report.advice_page import write_advice_report
from hpcsdp.report.page import check_report_output
from hpcsdp.report.trial_page import is_report_of, write_trial_report
from hpcsdp.stockdata.choices import Choices
from hpcsdp.storage.files import PathLike, protect_inputs
from hpcsdp.trials.design import Design
from hpcsdp.trials.record import Trial
from hpcsdp.trials.run import run_trial


def advise_and_report(
    sources: Sequence[Any],
    output: PathLike | None,
    choices: Choices,
    assumptions: Assumptions,
    request: Request,
    team: Team,
    *,
    command: str,
    force: bool,
) -> Advice:
    """`sources` are a fit or the data for one. The report, if there is an `output`, says that `command` made it."""
    if output is not None:
        team.bcast(lambda: protect_inputs(output, sources))
        team.bcast(lambda: check_report_output(output, force=force))
    fit = given_fit(sources, choices, assumptions, team) or fit_data(
        sources, choices, assumptions, request.seed, team, request.check
    )
    advice = team.bcast(lambda: give_advice(fit, request, team.solo(speaks=True)))
    if output is not None:
        team.bcast(lambda: write_advice_report(advice, output, command, force=force))
    return advice


def try_procedures(
    procedures: Mapping[str, Any],
    fit: Fit | PathLike | None,
    design: Design,
    team: Team,
    *,
    output: PathLike | None,
    report: PathLike | None,
    command: str,
    timeout: float,
    force: bool,
    checkpoint_every: float,
) -> Trial:
    """The same command may be run again once it has finished. Its own report is then in the way of nothing."""

    def check_outputs() -> None:
        for path in (output, report):
            if path is not None:
                protect_inputs(path, [fit])
        if report is not None:
            check_report_output(report, force=force or (output is not None and Path(output).exists()))

    def write_report() -> None:
        assert report is not None
        if force or not Path(report).exists():
            write_trial_report(trial, report, command, force=force)
        elif not is_report_of(trial, report):
            raise InputError(f"{report} exists already. The trial is kept in {output}: choose another --report.")

    team.bcast(check_outputs)
    truth = fit if fit is None or isinstance(fit, Fit) else team.bcast(lambda: read_fit(fit))
    trial = run_trial(
        procedures, truth, design, team, output, timeout=timeout, force=force, checkpoint_every=checkpoint_every
    )
    if report is not None:
        team.bcast(write_report)
    return trial
