"""This module sets a policy beside tuned rules, and beside managers who know or remember more or less than it does."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hpcsdp.fishery.simulation.search import scan, tune
from hpcsdp.multistate.analysis import case_policies
from hpcsdp.multistate.analysis.case_policies import Strategy, of_policy
from hpcsdp.multistate.analysis.evaluation import (
    checked_paths,
    plain_start,
    scored,
)
from hpcsdp.multistate.analysis.worlds import Case
from hpcsdp.multistate.model.model import Model
from hpcsdp.multistate.model.points import States
from hpcsdp.multistate.policies.rules import Rule, held_to_grid
from hpcsdp.multistate.simulation.path_values import difference, estimate
from hpcsdp.multistate.simulation.paths import Policy
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.errors import ARG, InputError
from hpcsdp.runtime.numerals import figure_text, with_error
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.reporting import warn
from hpcsdp.runtime.records import Arrays, Columns, Glance, Record, tidy
from hpcsdp.runtime.storage.files import PathLike
from hpcsdp.runtime.storage.hdf5 import opening

KIND = "multistate comparison"
CEILING = "seeing-all"
TITLES = {
    "this": "this policy",
    "history": "the manager who remembers",
    "survey-as-true": "taking each survey as true",
    "no-planning": "updating, but not planning to",
    "no-updating": "never updating",
    "constant": "the best constant controls",
    CEILING: "perfect information",
}
"""These are the policies that a comparison may hold by itself. A user's rule has its own name as its title."""
_FIGURES = (
    "true_value",
    "true_value_error",
    "difference",
    "difference_error",
    "profit",
    "profit_error",
    "end_probability",
)
_TUNING_PATHS = 200
"""A rule is tuned on this many paths, which are not those that it is then evaluated on."""
_TUNING_TRIALS = 40
"""The search takes at most this many trials for each constant."""
_STRIDE = 0.15
"""Its first steps change a constant by about this share."""
_ACCURACY = 0.01
"""It ends once they are down to this share."""
_FACTORS = np.array([1 / 16, 1 / 8, 1 / 4, 0.35, 1 / 2, 0.7, 1, 1.4, 2, 4, 8])
"""Multiples of a rule's constant that the scan tries."""
_SHARES = 0, 0.05, 0.125, 0.25, 0.5, 0.75, 1
"""Positions in a control's grid that the scan tries, with more where there is only one control."""
_FORBIDDEN = 1e200
"""Loss that stands for −inf in the search, times one more than the share of forbidden years."""
_CLEAR = 2
"""Another policy is advised only if it beats this one by so many standard errors."""


@dataclass(frozen=True, kw_only=True, repr=False)
class MultistateComparison(Record):
    """A comparison holds several policies of a model with several states, all followed on the same paths.

    Attributes:
        policies: Each one's figures, by name. `true_value` is as in an evaluation, and `difference` is that less the
            true value of "this". `profit` is the plain sum over the first `years`. Each of the three has its standard
            error after it, as in `difference_error`. `end_probability` is over the same years. A rule also has its
            tuned `parameters`.
        best: The name of the policy to use, among those that a manager could follow.
    """

    start: dict[str, Any]
    years: int
    replicates: int
    seed: int
    policies: dict[str, dict[str, Any]]
    best: str

    @property
    def verdict(self) -> str:
        """Return a sentence that says which policy to use."""
        if self.best == "this":
            return "Use this policy: none that a manager could follow earns clearly more."
        own, how = self.policies[self.best], (" (hpcsdp.Manager)" if self.best == "history" else "")
        name = TITLES.get(self.best, f'the rule "{self.best}"')
        gain = with_error(own["difference"], own["difference_error"])
        return f"Prefer {name}{how}: it earns {gain} more than this policy."

    def _glance(self) -> Glance:
        rows = [["", "true value", "less this policy's", f"profit in {self.years} years", "ended by then"]]
        for name, own in self.policies.items():
            title = TITLES.get(name, name)
            title += (
                f" ({', '.join(f'{key} = {figure_text(value)}' for key, value in own['parameters'].items())})"
                if own.get("parameters")
                else ""
            )
            cells = [with_error(own[key], own[key + "_error"]) for key in ("true_value", "difference", "profit")]
            rows.append(
                [title, cells[0], "" if name == "this" else cells[1], cells[2], f"{own['end_probability']:.1%}"]
            )
        return Glance(f" of {len(self.policies)} policies. {self.verdict}", rows)

    def _arrays(self) -> Arrays:
        figures = {key: [own[key] for own in self.policies.values()] for key in _FIGURES}
        return {name: (("policy",), values) for name, values in ({"policy": list(self.policies)} | figures).items()}

    def _columns(self) -> Columns:
        return tidy(self._arrays(), ("policy",))


def read_comparison(path: PathLike) -> MultistateComparison:
    with opening(path, KIND) as file:
        return MultistateComparison(**json.loads(file.attrs["summary"]))


class _Constant:
    """This `Policy` sets the same controls in every year."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self.constants = {name: float(np.median(axis.values)) for name, axis in model.controls.items()}

    @property
    def controls(self) -> dict[str, float]:
        """Return the constants, held within each control's grid, and on its list if it has one."""
        return {name: float(held_to_grid(self._model, name, np.array(own))) for name, own in self.constants.items()}

    def __call__(self, year: int, seen: States) -> States:
        return {name: np.full(len(next(iter(seen.values()))), own) for name, own in self.controls.items()}


class _Candidate(NamedTuple):
    """This is one policy of the comparison, with the world in which it is followed."""

    strategy: Strategy
    world: Model
    rule: Rule | _Constant | None = None
    """This is its policy, if that has constants to tune."""


class _Outcome(NamedTuple):
    """This is what one candidate earned on each path."""

    values: Floats
    profits: Floats
    end_probability: float
    warnings: list[str]
    parameters: dict[str, float] | None


def compare_case(
    case: Case,
    start: Any,
    years: int,
    replicates: int,
    seed: int,
    rules: Mapping[str, Callable[..., Any]],
    comm: Communicator,
) -> MultistateComparison:
    """Follow every policy on the same paths. The ranks share the further solves, and then the policies."""
    first, model = checked_paths(case, start, years, replicates, seed), case.model
    years = min(years, model.years or years)
    if not isinstance(rules, Mapping) or not all(isinstance(name, str) for name in rules):
        raise InputError(f'{ARG.rules} must be a dict of functions by name, such as {{"mine": my_rule}}.')
    if taken := TITLES.keys() & rules.keys():
        raise InputError(f'{ARG.rules} has the name "{taken.pop()}", which a built-in policy has. Choose another.')
    tuned: dict[str, Any] = {name: Rule(function, f'the rule "{name}"', model) for name, function in rules.items()}
    candidates = {"this": _Candidate(case_policies.own_or_users(case, None), model), **_other_managers(case, comm)}
    candidates |= {
        name: _Candidate(of_policy(rule, model), model, rule)
        for name, rule in ({"constant": _Constant(model)} | tuned).items()
    }
    if CEILING in candidates:
        candidates[CEILING] = candidates.pop(CEILING)  # it is listed last

    def evaluated(name: str) -> _Outcome:
        candidate = candidates[name]
        rule = candidate.rule
        for constants in _tuned(candidate, first, seed, comm) if rule else [{}]:
            if rule:
                rule.constants = constants
            values, profits = scored(candidate.world, candidate.strategy, first, years, seed, comm)
            if not values.forbidden_share:  # the best constants may lie at the edge of what the tuning paths allowed
                break
        parameters = rule.controls if isinstance(rule, _Constant) else rule.constants if rule else None
        return _Outcome(
            values.values,
            profits,
            float((values.lifetimes <= years).mean()),
            values.warnings(TITLES.get(name, f'the rule "{name}"')),
            parameters,
        )

    outcomes = dict(zip(candidates, comm.map(evaluated, list(candidates)), strict=True))
    figures = {}
    for name, own in outcomes.items():
        numbers = (
            *estimate(own.values),
            *estimate(difference(own.values, outcomes["this"].values)),
            *estimate(own.profits),
        )
        figures[name] = dict[str, Any](zip(_FIGURES, (*numbers, own.end_probability), strict=True))
        figures[name] |= {} if own.parameters is None else {"parameters": own.parameters}
    warn(comm, list(dict.fromkeys(warning for own in outcomes.values() for warning in own.warnings)))
    better = [
        name
        for name, own in figures.items()
        if name != CEILING and own["true_value"] > -np.inf and not own["difference"] <= _CLEAR * own["difference_error"]
    ]
    best = max(better, key=lambda name: figures[name]["true_value"], default="this")
    return MultistateComparison(
        start=plain_start(start), years=years, replicates=replicates, seed=seed, policies=figures, best=best
    )


def _other_managers(case: Case, comm: Communicator) -> dict[str, _Candidate]:
    """Return the managers who deal in other ways with what is not seen."""
    model = case.model
    if not (model.measurements or model.hidden):
        return {}
    seeing, seen = case_policies.with_all_seen(case, comm), model.seen()
    naive = of_policy(seeing._policy, seen)
    if model.measurements:
        return {
            "history": _Candidate(case_policies.remembering(case, seeing), model),
            "survey-as-true": _Candidate(naive, model),
            CEILING: _Candidate(naive, seen),
        }
    table: Policy = case_policies.solved(blind := model.unlearning(), comm)._policy
    return {
        "no-planning": _Candidate(of_policy(table, model), model),
        "no-updating": _Candidate(of_policy(table, blind), model),
        CEILING: _Candidate(naive, model),
    }


def _tuned(candidate: _Candidate, start: States, seed: int, comm: Communicator) -> list[dict[str, float]]:
    """Tune a rule's constants on paths of another seed. Return the best, and then some that earn less and less.

    A scan of each constant's whole range is followed by a local search. A forbidden choice loses to any allowed one.
    """
    rule, model = candidate.rule, candidate.world
    assert rule
    first = {name: own[np.arange(_TUNING_PATHS) % len(own)] for name, own in start.items()}
    tried: list[tuple[float, dict[str, float]]] = []

    def score(constants: dict[str, float]) -> float:
        rule.constants = constants
        values, _ = scored(model, candidate.strategy, first, 1, seed + 1, comm)
        tried.append((max(float(values.values.mean()), -_FORBIDDEN * (1 + values.forbidden_share)), constants))
        return tried[-1][0]

    if isinstance(rule, _Constant):
        ranged = {name: axis for name, axis in model.controls.items() if model.settings.controls[name].values is None}
        shares = np.union1d(_SHARES, np.linspace(0, 1, 17 * (len(model.controls) == 1)))
        grids = {name: axis.values for name, axis in model.controls.items()}
        grids |= {name: np.quantile(axis.values, shares) for name, axis in ranged.items()}
        best = scan(score, {name: own.tolist() for name, own in grids.items()}, rule.constants)
        scales = {name: float(np.ptp(axis.values)) / 4 for name, axis in ranged.items()}
    else:
        grids = {name: own * _FACTORS if own else np.log(_FACTORS) for name, own in rule.constants.items()}
        best = scan(score, {name: own.tolist() for name, own in grids.items()}, rule.constants)
        scales = {name: abs(own) or 1.0 for name, own in best.items()}

    def near_the_best(factors: dict[str, float]) -> float:
        return score(best | {name: best[name] + scales[name] * math.log(own) for name, own in factors.items()})

    if scales:
        tune(near_the_best, [dict.fromkeys(scales, 1.0)], _STRIDE, _ACCURACY, _TUNING_TRIALS * len(scales))
    tried.sort(key=lambda trial: -trial[0])
    allowed = [constants for value, constants in tried if value > -_FORBIDDEN] or [tried[0][1]]
    return [allowed[rank] for rank in sorted({min(2**k - 1, len(allowed) - 1) for k in range(10)})]
