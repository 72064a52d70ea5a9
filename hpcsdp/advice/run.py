"""From a fit to its advice, on one rank."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np

from hpcsdp.advice import alerts
from hpcsdp.advice.aims import Aims
from hpcsdp.advice.draws import Posterior
from hpcsdp.advice.options import consequences, usual_options
from hpcsdp.advice.policy_table import RefinedTable, refine_table
from hpcsdp.advice.record import FAN, Advice
from hpcsdp.advice.scoring import Score, Scorer, standard_error
from hpcsdp.advice.setting import DEFAULT_TARGETS, Setting, checked_overrides, make_setting
from hpcsdp.advice.standard_rules import LimitedRule, tune_rule
from hpcsdp.advice.this_year import this_years_quota
from hpcsdp.advice.worlds import PosteriorWorlds
from hpcsdp.analysis.judging import DEFAULT_YEARS
from hpcsdp.analysis.targets import Targets
from hpcsdp.errors import InputError
from hpcsdp.fitting.record import Fit, best_current_index
from hpcsdp.model.checks import check_count, check_number
from hpcsdp.parallel.reporting import report
from hpcsdp.parallel.team import Team
from hpcsdp.policy.history import RememberingPolicy
from hpcsdp.policy.rules import FORMULAS, Rule
from hpcsdp.stockdata.cells import listed
from hpcsdp.stockdata.series import StockData

_SCORING_PATHS, HISTORY_PATHS = 4000, 200
"""The remembering manager carries a distribution on each path, and so is scored on fewer."""


class Request(NamedTuple):
    """What the user asks of the advice."""

    targets: Targets = DEFAULT_TARGETS
    survey: float | None = None
    survey_index: str | None = None
    overrides: Mapping[str, Any] | None = None
    seed: int = 0

    def check(self, data: StockData) -> None:
        """Refuse what cannot be used, before any long work."""
        checked_overrides(self.overrides, self.targets)
        check_count("--seed", self.seed, 0, 2**63 - 1)
        if self.survey is not None:
            check_number("--survey", self.survey, 1e-30, 1e30, ", in the index's own units")
        if self.survey_index not in (None, *data.index_names):
            raise InputError(f'--survey-index "{self.survey_index}": the indices are {listed(data.index_names, 20)}.')


def give_advice(fit: Fit, request: Request, team: Team) -> Advice:
    request.check(fit.data)
    names, random = fit.data.index_names, np.random.default_rng(request.seed)
    index = best_current_index(fit) if request.survey_index is None else names.index(request.survey_index)
    if request.survey is not None and np.isfinite(fit.data.index[index, -1]):
        raise InputError(
            f'--survey is not needed: the fit has a value of "{names[index]}" for {fit.years[-1]} already.'
        )
    posterior, given = (
        Posterior(fit, index, request.survey, random),
        checked_overrides(request.overrides, request.targets),
    )
    setting, (seen, unseen) = make_setting(posterior, given, request.targets), posterior.halves()
    tuning = Scorer(seen, setting, posterior.survey, random, team)
    scoring = Scorer(
        unseen.take(np.resize(random.permutation(len(unseen.r)), _SCORING_PATHS)),
        setting,
        posterior.survey,
        random,
        team,
    )

    assert setting.objective.change
    closing = LimitedRule(Rule("constant-rate", {"rate": 0.0}), 1.0, 0.0, setting.objective.change)
    closed = np.maximum(tuning(closing).risk, scoring(closing).risk)
    aims = Aims.within(request.targets, closed)
    rules = {name: tune_rule(name, tuning, aims, team) for name in FORMULAS}
    worlds = PosteriorWorlds(posterior, seen, setting, team)
    refined = refine_table(worlds, max(rules.values(), key=lambda rule: aims.rank(tuning(rule))), tuning, aims, team)
    manager = RememberingPolicy(
        worlds.worlds.members, worlds.start, [refined.quota_values], refined.objective.change, setting.measured
    )

    report(team, "scoring the policies on other draws")
    scores = {"this": scoring(refined.table)} | {name: scoring(rule) for name, rule in rules.items()}
    unit = posterior.catch_unit
    policies = {name: _figures(score, refined, setting, unit) for name, score in scores.items()}
    for name, rule in rules.items():
        policies[name]["parameters"] = {
            key: value * (1.0 if key in ("rate", "limit") else unit) for key, value in rule.parameters.items()
        }
    history = _history_figures(scoring.first(HISTORY_PATHS)(manager), scores["this"], refined, setting, unit)
    policies = {"this": policies.pop("this"), "history": history, **policies}
    meeting = [name for name in rules if policies[name]["meets_targets"] and policies[name]["true_profit"] > 0]
    best = max(meeting, key=lambda name: policies[name]["true_profit"], default=None)
    gains = None if best is None else (scores["this"].profit - scores[best].profit) / scores[best].profit.mean()
    gain, error = (None, None) if gains is None else (float(gains.mean()), standard_error(gains))

    draws, shocks = posterior.draws, random.standard_normal(len(posterior.draws.r))
    quota = (
        float(scores["this"].quota[0].mean())
        if refined.is_the_rule
        else this_years_quota(manager, posterior, setting, shocks)
    )
    catches = {"advised": quota} | usual_options(draws, posterior.last_catch)
    options = {name: catch * unit for name, catch in catches.items()} | {"last-catch": float(fit.data.catch[-1])}
    change, paths = refined.objective.change, scores["this"]
    assert change
    outlook = {
        "b_over_bmsy": paths.status,
        "quota": paths.quota * unit,
        "survey": paths.measured * posterior.survey_unit,
    }
    return Advice(
        quota=options.pop("advised"),
        year=int(fit.years[-1]),
        alerts=(
            *alerts.failed_checks(fit),
            *alerts.missed_targets(request.targets, policies, paths, float(closed.max())),
            *alerts.beyond_experience(quota * unit, fit),
            *alerts.rule_does_as_well(best, gain, error),
        ),
        options=options,
        consequences={name: consequences(draws, c, setting.risk_limit(draws), shocks) for name, c in catches.items()},
        policies=policies,
        best_rule=best,
        gain=gain,
        gain_error=error,
        table=refined.table.quota[0] * unit,
        last_quotas=setting.quotas.values * unit,
        surveys=setting.measured.values * posterior.survey_unit,
        survey_index=names[index],
        survey=None if posterior.survey is None else float(request.survey or fit.data.index[index, -1]),
        stock_per_index=unit / posterior.survey_unit,
        outlook={name: np.quantile(values[:DEFAULT_YEARS], FAN, axis=1) for name, values in outlook.items()},
        settings={name: float(target) for name, target in request.targets._asdict().items()}
        | {"discount_rate": setting.config.time.discount_rate, "years": DEFAULT_YEARS, "overrides": given}
        | {"quadratic_cost": change.quadratic_cost / unit, "penalty": refined.objective.risk_penalty * unit},
        fit=fit,
        seed=int(request.seed),
    )


def _figures(score: Score, refined: RefinedTable, setting: Setting, unit: float) -> dict[str, Any]:
    figures = score.figures
    return asdict(figures) | {
        "true_value": float(score.values(refined.objective).mean()) * unit,
        "true_profit": figures.true_profit * unit,
        "meets_targets": not any(setting.targets.missed(figures)),
    }


def _history_figures(own: Score, table: Score, refined: RefinedTable, setting: Setting, unit: float) -> dict[str, Any]:
    """Its value and risk are the table's on all paths, plus its difference from the table on the few that it had."""
    values, few = table.values(refined.objective), slice(HISTORY_PATHS)
    gains = own.values(refined.objective) - values[few]
    risk = table.risk + own.risk - table.at_risk[:DEFAULT_YEARS, few].mean(axis=1)
    figures = replace(own.figures, worst_year_risk=float(np.clip(risk.max(), 0, 1)))
    return asdict(figures) | {
        "true_value": float(values.mean() + gains.mean()) * unit,
        "true_profit": float(table.profit.mean() + (own.profit - table.profit[few]).mean()) * unit,
        "meets_targets": not any(setting.targets.missed(figures)),
        "standard_error": standard_error(gains) * unit,
    }
