"""Comparison of the advice with tuned harvest control rules, if the fitted model is true.

Surrogates stand in for the advice. A trial against another operating model is the sterner test.
"""

from dataclasses import asdict, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from hpcsdp.assessment.fitting.belief import resample
from hpcsdp.fishery.grid import Grid
from hpcsdp.fishery.model.dynamics import Dynamics
from hpcsdp.fishery.model.objective import endless_weights
from hpcsdp.fishery.performance import RISK_LIMIT, Performance, YearlyMeans, performance_of, standard_error
from hpcsdp.fishery.policy.standard_rules import FORMULAS, TITLES, Rule
from hpcsdp.fishery.simulator import DrawnYear, draw_years, stacked
from hpcsdp.management.advice.request import Request
from hpcsdp.management.advice.situation import Situation
from hpcsdp.management.advice.surrogates import FewDraws, KalmanPolicy, LimitedRule, Table
from hpcsdp.management.procedures.adviser import Adviser
from hpcsdp.management.stocks.fitted import FittedStocks
from hpcsdp.management.stocks.simulated import Shocks
from hpcsdp.management.stocks.stresses import NO_STRESS, STRESSES
from hpcsdp.runtime.arrays import Floats, Indices
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.reporting import report
from hpcsdp.simulation.evaluation import DEFAULT_YEARS
from hpcsdp.simulation.interface import Policy
from hpcsdp.simulation.tuning import tune

FAN = (0.05, 0.25, 0.5, 0.75, 0.95)
"""Quantiles of a fan chart: the median, and the ends of the 50% and 90% ranges."""
_WORTH_A_TABLE = 0.0025
"""Relative gain over the best rule that counts as none, as does one under two standard errors."""
_YEARS = 70
"""Length of each simulated path."""
_LAST_YEARS = 20
"""Number of final years whose mean profit stands for all later years."""
_TUNING_PATHS = 400
"""Paths on which the rules are tuned."""
_SCORING_PATHS = 4000
"""Other paths, on which they are evaluated."""
_HISTORY_PATHS = 200
"""Paths for the belief-state policy, which is slow."""
_FEW_DRAWS = 100
"""Posterior draws in that policy's belief."""
_QUOTA_TOP = 2.0
"""Highest last quota of the table, over MSY."""
_SURVEY_TOP = 1.3
"""Highest survey of the table, over that of a stock at K."""
_VARIABILITY_AIM = 0.95
"""Share of the target for variability that tuning aims at, so that the target holds on fresh draws."""
_RISK_AIM = 0.6
"""Share of the target for risk that tuning aims at. It is lower, since risk is the noisier figure."""
_STRIDE = 0.3
"""First step of the search for a rule, in the log of each parameter."""
_ACCURACY = 0.04
"""Step at which that search ends."""
_TRIALS = 28
"""Most evaluations in that search."""


class InTheModel(NamedTuple):
    """Performance of the advice beside tuned rules, if the fitted model is true."""

    table: Table
    policies: dict[str, dict[str, Any]]
    best_rule: str | None
    gain: float | None
    gain_error: float | None
    outlook: dict[str, Floats]
    """Quantiles `FAN` of the belief-state policy's paths."""
    alerts: list[str]


class _Score(NamedTuple):
    """Profit and risk of one policy on the simulated paths."""

    paths: DrawnYear
    profit: Floats
    """Discounted profit of each path."""
    value: Floats
    """Discounted profit less the user's own costs of change and penalties."""
    at_risk: Any

    @property
    def figures(self) -> Performance:
        years = (values[:DEFAULT_YEARS] for values in (self.paths.quota, self.paths.last_quota, self.at_risk))
        return performance_of(float(self.value.mean()), float(self.profit.mean()), YearlyMeans.of_paths(*years))


class _Scorer:
    """Simulator of policies in the fitted model.

    Every policy meets the same draws and shocks, so differences between policies are far more precise than levels.
    """

    def __init__(self, situation: Situation, request: Request, which: Indices, shocks: Shocks) -> None:
        self._situation, self._config, self._which, self._shocks = situation, request.config, which, shocks
        self._dynamics, self._seed = Dynamics.from_config(self._config, {}), request.seed
        self._weights = endless_weights(1 / (1 + self._config.time.discount_rate), _YEARS, _LAST_YEARS)
        known = np.array([[situation.this_years_survey or np.nan]])
        self._surveys = situation.surveys._replace(past=known, timing=np.zeros(1))

    def __call__(self, policy: Policy, paths: int | None = None) -> _Score:
        situation, which, random = self._situation, self._which[:paths], np.random.default_rng(self._seed)
        stocks = FittedStocks(
            situation.fit,
            self._surveys,
            which,
            Shocks._make(values[:, :paths] for values in self._shocks),
            STRESSES[NO_STRESS],
            stock=situation.belief.stock[which],
            harvest=lambda quota: self._dynamics.implementation_noise.sample(quota, random),
            profit=self._dynamics.profit,
        )
        last, risk, costs = np.full(len(which), situation.last_quota), self._config.risk, self._config.quota_change
        years = stacked(draw_years(stocks, policy, {"last_quota": last}, _YEARS, None))
        at_risk = years.stock < (RISK_LIMIT * stocks.b_msy if risk.limit is None else risk.limit)
        change = np.abs(years.quota - years.last_quota)
        charges = change * ((costs.linear_cost or 0.0) + (costs.quadratic_cost or 0.0) * change)
        charges += (costs.fixed_cost or 0.0) * (change > 1e-9 * years.quota) + risk.penalty * at_risk
        profit = self._weights @ years.profit
        value = profit - self._weights @ charges
        return _Score(years._replace(stock=years.stock / stocks.b_msy), profit, value, at_risk)


def compare_in_the_model(
    situation: Situation, request: Request, adviser: Adviser, quota: float, comm: Communicator
) -> InTheModel:
    """Evaluate the advice's surrogates and the tuned rules.

    The even draws make the table and tune the rules, and the odd ones evaluate them.
    """
    belief, random = situation.belief, np.random.default_rng([request.seed, 3])

    def drawn(count: int, parity: int) -> Indices:
        return random.permutation(resample(belief.weights * (np.arange(len(belief.r)) % 2 == parity), count, random))

    tuning, scoring = (
        _Scorer(situation, request, drawn(paths, parity), Shocks.drawn(_YEARS, paths, 1, random))
        for parity, paths in enumerate((_TUNING_PATHS, _SCORING_PATHS))
    )
    few, per = FewDraws.of(situation, adviser, drawn(_FEW_DRAWS, 0)), situation.index_per_stock
    many = FewDraws.of(situation, adviser, drawn(_TUNING_PATHS, 0))
    table = Table.of(many, adviser, *_axes(situation, request), per)
    no_fishing = Rule("constant-rate", {"rate": 0.0})
    closing = LimitedRule(no_fishing, 1.0, 0.0, adviser.limits, belief.median(belief.msy), per)
    rules = {name: _tuned(name, closing, tuning, situation, request, comm) for name in FORMULAS}

    report(comm, "scoring the policies on other draws")
    scores = {"this": scoring(table)} | {name: scoring(rule) for name, rule in rules.items()}
    figures = {name: score.figures for name, score in scores.items()}
    # The belief-state policy's figures are the table's on all paths, plus their difference on the few that it had.
    manager = KalmanPolicy(few, adviser, quota, int(request.years), per, situation.this_years_survey is not None)
    history, beside = scoring(manager, _HISTORY_PATHS), scoring(table, _HISTORY_PATHS)
    risks = [score.at_risk[:DEFAULT_YEARS].mean(axis=1) for score in (scores["this"], history, beside)]
    figures["history"] = replace(
        history.figures,
        true_value=figures["this"].true_value + float((history.value - beside.value).mean()),
        true_profit=figures["this"].true_profit + float((history.profit - beside.profit).mean()),
        worst_year_risk=float(np.clip((risks[0] + risks[1] - risks[2]).max(), 0, 1)),
    )
    policies = {
        name: asdict(figures[name]) | {"meets_targets": not any(request.targets.missed(figures[name]))}
        for name in ("this", "history", *rules)
    }
    policies["history"]["standard_error"] = standard_error(history.value - beside.value)
    for name, rule in rules.items():
        policies[name]["parameters"] = rule.rule.parameters | {"limit": rule.limit, "waiver": rule.waiver}
    meeting = [name for name in rules if policies[name]["meets_targets"] and figures[name].true_profit > 0]
    best, gain, error = max(meeting, key=lambda name: figures[name].true_profit, default=None), None, None
    if best:
        gains = (scores["this"].profit - scores[best].profit) / scores[best].profit.mean()
        gain, error = float(gains.mean()), standard_error(gains)
    paths = {"b_over_bmsy": history.paths.stock, "quota": history.paths.quota, "survey": history.paths.measured[..., 0]}
    outlook = {name: np.quantile(values[:DEFAULT_YEARS], FAN, axis=1) for name, values in paths.items()}
    alerts = _alerts(request, policies, scoring(closing).figures.worst_year_risk) + rule_does_as_well(best, gain, error)
    return InTheModel(table, policies, best, gain, error, outlook, alerts)


def _axes(situation: Situation, request: Request) -> tuple[Grid, Grid]:
    """Return the axes of the table. The last quota is a point of its axis, unless the user gave the top."""
    belief, grids, last = situation.belief, request.config.grid, situation.last_quota
    intervals, top = (grids.quota.points or 0) - 1, max(_QUOTA_TOP * belief.median(belief.msy), 1.1 * last)
    if steps := int(last / top * intervals):
        top = min(last / steps * intervals, 1.25 * top)
    surveys = max(_SURVEY_TOP * belief.median(situation.surveys.q[:, 0] * belief.K), situation.survey or 0.0)
    return Grid(grids.quota.max or top, intervals + 1), Grid(grids.measured.max or surveys, grids.measured.points or 0)


def _tuned(
    name: str, closing: LimitedRule, scorer: _Scorer, situation: Situation, request: Request, comm: Communicator
) -> LimitedRule:
    """Tune a rule for the most value within the targets.

    Where a closed fishery is at risk, a rule may add the target to that.
    """
    belief, (most_variability, most_risk) = situation.belief, (max(each or 0.0, 1e-3) for each in request.targets)
    b_msy = belief.median(situation.surveys.q[:, 0] * belief.b_msy) / situation.index_per_stock
    closed, rate = scorer(closing).at_risk[:DEFAULT_YEARS].mean(axis=1), closing.msy / b_msy
    worth = closing.msy * request.config.profit.price * (1 + 1 / request.config.time.discount_rate)
    allowed = closed + _RISK_AIM * most_risk if closed.max() > most_risk else np.maximum(closed, _RISK_AIM * most_risk)
    own = {
        "constant-escapement": {"escapement": [0.8 * b_msy, 1.2 * b_msy]},
        "constant-rate": {"rate": [0.6 * rate, rate]},
        "hockey-stick": {"rate": [0.7 * rate, 1.1 * rate], "trigger": [b_msy]},
    }[name] | {"limit": [0.08, 0.25], "waiver": [0.3 * b_msy, 0.7 * b_msy]}

    def rule(parameters: dict[str, float]) -> LimitedRule:
        formula = {key: value for key, value in parameters.items() if key not in ("limit", "waiver")}
        return replace(closing, rule=Rule(name, formula), limit=parameters["limit"], waiver=parameters["waiver"])

    def score(parameters: dict[str, float]) -> float:
        comm.poll()
        report(comm, f"tuning the rule {name}")
        found = scorer(rule(parameters))
        variable = found.figures.variability / most_variability - _VARIABILITY_AIM
        risky = (found.at_risk[:DEFAULT_YEARS].mean(axis=1) - allowed).max() / most_risk
        return float(found.value.mean()) / worth - max(variable, 0.0) - max(risky, 0.0)

    starts = [dict(zip(own, values, strict=True)) for values in product(*own.values())]
    return rule(tune(score, starts, _STRIDE, _ACCURACY, _TRIALS))


def _alerts(request: Request, policies: dict[str, dict[str, Any]], closed_risk: float) -> list[str]:
    """Say which targets would be missed if the fitted model were true. `closed_risk` is that of no fishing."""
    (most_variability, most_risk), ours, alerts = request.targets, policies["this"], []
    if ours["worst_year_risk"] > most_risk:
        hopeless = closed_risk > (most_risk or 0.0)
        alerts.append(
            f"The risk target of {most_risk:.1%} {'cannot be' if hopeless else 'is not'} met. If the fitted model is "
            f"true, the worst year's risk is {ours['worst_year_risk']:.1%} over the next {DEFAULT_YEARS} years, and it "
            f"would be {closed_risk:.1%} if fishing stopped as fast as is allowed."
        )
    if (variability := ours["variability"]) > most_variability:
        change = f"changes by {variability:.1%} a year" if variability < 1 else "changes by more than its mean size"
        alerts.append(
            f"The variability target of {most_variability:.1%} is not met. If the fitted model is true, the quota "
            f"{change}."
        )
    rules = [TITLES[name] for name, own in policies.items() if own["meets_targets"] and "parameters" in own]
    if alerts and rules:
        alerts.append(f"A standard rule does meet both targets there: {', '.join(rules)}.")
    return alerts


def rule_does_as_well(rule: str | None, gain: float | None, error: float | None) -> list[str]:
    """Return an alert, unless the advice's `gain` over the best `rule` is both significant and worth having."""
    if rule is None or gain is None or error is None or gain > (margin := max(2 * error, _WORTH_A_TABLE)):
        return []
    verdict = f"better, by {1 / (1 + gain) - 1:.1%}" if -1 < gain < -margin else "better" if gain <= -1 else "as well"
    return [
        f"If the fitted model is exactly true, a standard rule does {verdict}: the {TITLES[rule]} rule, tuned to that "
        "model, beside the advice as a table. The advice is tuned to stocks that the model does not describe."
    ]
