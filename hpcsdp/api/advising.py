"""From a stock's data to its fit and its quota."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from hpcsdp.advice.inputs import fit_to_file
from hpcsdp.advice.record import Advice
from hpcsdp.advice.run import Request
from hpcsdp.advice.setting import MAX_RISK, MAX_VARIABILITY
from hpcsdp.analysis.targets import Targets
from hpcsdp.api.reading import choices_of, sources_of
from hpcsdp.api.solving import Overrides
from hpcsdp.errors import InputError, in_python_terms
from hpcsdp.fitting.fit_file import read_fit
from hpcsdp.fitting.record import Fit
from hpcsdp.parallel.start import teamwork
from hpcsdp.report.advising import advise_and_report
from hpcsdp.storage.files import PathLike

Priors = Mapping[str, tuple[float, float]] | None


@in_python_terms
def fit(
    data: Any,
    output: PathLike | None = None,
    *,
    catch: str | None = None,
    index: str | Sequence[str] | None = None,
    stock: str | None = None,
    priors: Priors = None,
    seed: int = 0,
    force: bool = False,
    comm: Any = None,
) -> Fit:
    """Fit x' = z·f(x − catch) and log index ~ N(log qx, τ² + se²), with logistic growth f, to a stock's data.

    `data` is a file's path, a data frame, a dict of columns, or an array whose columns are the year, the catch and the
    indices; or a list of those, which are joined on the year. `catch`, `index` and `stock` are needed only where the
    names do not say which is which. `priors` maps r, msy, sigma, tau or initial to a median and the sd of the log.

    >>> import hpcsdp
    >>> found = hpcsdp.fit("simulated-stock")
    >>> found.summary["msy"]["low"] < 5000 < found.summary["msy"]["high"], found.b_over_bmsy.shape
    (True, (2000, 31))
    """
    with teamwork(comm) as team:
        return fit_to_file(sources_of(data), output, choices_of(locals()), priors, seed, team, force=force)


@in_python_terms
def load_fit(path: PathLike) -> Fit:
    """Read a fit's file.

    >>> import hpcsdp
    >>> _ = hpcsdp.fit("simulated-stock", "fit.h5")
    >>> hpcsdp.load_fit("fit.h5").checks["starts_agree"]
    True
    """
    return read_fit(path)


@in_python_terms
def advise(
    data: Any,
    output: PathLike | None = None,
    *,
    survey: float | None = None,
    survey_index: str | None = None,
    max_variability: float = MAX_VARIABILITY,
    max_risk: float = MAX_RISK,
    overrides: Overrides = None,
    catch: str | None = None,
    index: str | Sequence[str] | None = None,
    stock: str | None = None,
    priors: Priors = None,
    seed: int = 0,
    force: bool = False,
    comm: Any = None,
) -> Advice:
    """Next year's quota, from one policy refined over many posterior draws, and an HTML report at `output`.

    `data` is a `Fit`, its file, or what `fit` takes. The quota is the allowed q with the highest b·H[q] − cost of
    change, where b is the posterior of the stock and H the value of each quota if the policy is followed afterwards.
    `survey` is this year's value of the index `survey_index`, and `overrides` changes the manager's keys.

    >>> import hpcsdp
    >>> advice = hpcsdp.advise("simulated-stock", "report.html")
    >>> advice.year, advice.policies["this"]["meets_targets"], 0 < advice.quota < advice.options["last-catch"]
    (2025, True, True)
    """
    given = {name: value for name, value in locals().items() if name not in ("data", "comm", "force")}
    with teamwork(comm) as team:
        if max_variability is None or max_risk is None:
            raise InputError("advice needs both targets. For none, set max_variability=2 or max_risk=1.")
        sources, choices = sources_of(data), choices_of(locals())
        request = Request(Targets(max_variability, max_risk), survey, survey_index, overrides, seed)
        return advise_and_report(
            sources, output, choices, priors, request, team, command=_call(sources, given), force=force
        )


def _call(sources: list[Any], arguments: dict[str, Any]) -> str:
    """The call as a reader could repeat it, with the type of any data that is not a file."""
    shown = [repr(str(each)) if isinstance(each, str | os.PathLike) else f"<{type(each).__name__}>" for each in sources]
    keywords = [f"{name}={value!r}" for name, value in arguments.items() if value is not None]
    return f"hpcsdp.advise({shown[0] if len(shown) == 1 else '[' + ', '.join(shown) + ']'}, {', '.join(keywords)})"
