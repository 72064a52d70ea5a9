"""The whole of `advise`, from the data to the report."""

from collections.abc import Mapping, Sequence
from typing import Any

from hpcsdp.advice.inputs import fit_data, given_fit
from hpcsdp.advice.record import Advice
from hpcsdp.advice.run import Request, give_advice
from hpcsdp.parallel.team import Team
from hpcsdp.report.page import check_report_output, write_report
from hpcsdp.stockdata.reading import Choices
from hpcsdp.storage.files import PathLike, protect_inputs


def advise_and_report(
    sources: Sequence[Any],
    output: PathLike | None,
    choices: Choices,
    priors: Mapping[str, Any] | None,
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
    fit = given_fit(sources, choices, priors, team) or fit_data(
        sources, choices, priors, request.seed, team, request.check
    )
    advice = team.bcast(lambda: give_advice(fit, request, team.solo(speaks=True)))
    if output is not None:
        team.bcast(lambda: write_report(advice, output, command, force=force))
    return advice
