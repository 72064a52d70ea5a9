"""Evaluating, refining and comparing policies that a fishery could adopt."""

import json
from pathlib import Path

import numpy as np
import pytest

import hpcsdp
from hpcsdp.fishery.policy.standard_rules import Rule
from hpcsdp.fishery.simulator import Start
from hpcsdp.single_stock.problems.last_quota import choice
from references.dense_last_quota import DenseLastQuota
from references.known_answers import LIMITS, MANAGED, REMEMBERING, SLOW_STOCK, noisy
from support import TWO_NODES, assert_identical, cli, error_of, problem_of

FIGURES = ("true_value", "true_profit", "variability", "closed_share", "worst_year_risk")
PLAIN = noisy(("gamma", "uniform", "lognormal"), (0.15, 0.5, 0.2), 41) | {
    "growth.r": 0.6,
    "profit.c0": 4,
    "risk.limit": 30,
    "risk.penalty": 6,
}
PLAIN |= {"grid.quota.max": 60, "grid.quota.points": 21, "solver.estimate_errors": False}
RULED = PLAIN | {
    f"quota_change.{key}": value
    for key, value in {
        "max_increase": 0.3,
        "max_decrease": 0.2,
        "trigger": 30,
        "quadratic_cost": 0.02,
        "fixed_cost": 0.3,
    }.items()
}
QUIET = {"solver.estimate_errors": False}


def figures(found):
    return [getattr(found, name) for name in FIGURES]


def table_of(result):
    quota = result.quota if result.quota_by_year is None else result.quota_by_year
    return quota if result.last_quota is not None else np.repeat(quota[..., None, :], 21, axis=-2)


@pytest.mark.parametrize("horizon", [pytest.param("infinite", marks=pytest.mark.slow), 7])
@pytest.mark.parametrize("settings", [PLAIN, RULED], ids=["by measurement", "last quota"])
def test_the_figures_equal_the_dense_ones_before_and_after_refining(settings, horizon):
    settings = settings | {"time.horizon": horizon, "time.scrap_value": 40 * (horizon == 7), "time.scrap_threshold": 35}
    result, model = hpcsdp.solve(settings), DenseLastQuota(settings)
    refined = hpcsdp.refine(result, 72, last_quota=13, years=6)
    for each in (result, refined):
        expected = model.figures(table_of(each), 72, 13, 6)
        assert figures(hpcsdp.evaluate(each, 72, last_quota=13, years=6)) == pytest.approx(expected, abs=1e-6)
        assert all(map(model.obeys_the_limits, table_of(each).reshape(-1, 21, 41)))
    assert figures(refined.refinement) == pytest.approx(expected, abs=1e-6)
    assert refined.refinement.gain > 0


@pytest.mark.slow
def test_weights_made_on_the_fly_equal_stored_ones(monkeypatch):
    result = hpcsdp.solve(RULED)
    stored = hpcsdp.evaluate(result, 72, last_quota=13)
    monkeypatch.setattr(choice, "_MOST_STORED", 0)
    assert figures(hpcsdp.evaluate(result, 72, last_quota=13)) == pytest.approx(figures(stored), rel=1e-8)


@pytest.mark.parametrize("known", MANAGED, ids=str)
def test_known_figures(known):
    problem = problem_of(SLOW_STOCK | known.settings)
    evaluator = problem.evaluator(Start(50, 7.5))
    found = evaluator.performance(evaluator.value(problem.world.quota.values[problem.solve().policy][None]), 50)
    assert figures(found) == pytest.approx(known.figures, abs=6e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "known",
    [
        pytest.param(known, marks=() if "quota_change.quadratic_cost" in known.settings else pytest.mark.exhaustive)
        for known in MANAGED
        if known.refined
    ],
    ids=str,
)
def test_known_refined_and_remembering_values(known):
    refined = hpcsdp.refine(hpcsdp.solve("slow-stock", known.settings | QUIET), 50, last_quota=7.5)
    found = hpcsdp.compare(refined, 50, last_quota=7.5)
    assert refined.refinement.true_value >= known.refined
    assert found.policies["history"]["true_value"] == pytest.approx(known.remembering, abs=0.15)
    assert all(found.policies[name]["true_value"] <= refined.refinement.true_value for name in list(found.policies)[2:])
    if "quota_change.quadratic_cost" in known.settings:
        evaluator = problem_of(SLOW_STOCK | known.settings).evaluator(Start(50, 7.5))
        textbook = Rule("constant-rate", {"rate": 0.16}).table(
            evaluator.measured, evaluator.quotas, evaluator.objective.change
        )
        rule, ours = evaluator.performance(evaluator.value(textbook), 50), refined.refinement
        assert rule.true_profit == pytest.approx(149.5, abs=0.05)
        assert ours.true_profit > rule.true_profit
        assert ours.variability < rule.variability
        assert ours.worst_year_risk < rule.worst_year_risk


@pytest.mark.parametrize("known", REMEMBERING, ids=str)
def test_the_remembering_manager_and_the_ceiling(known):
    found = hpcsdp.compare(hpcsdp.solve(known.settings | QUIET), 100)
    history = found.policies["history"]
    assert found.policies["this"]["true_value"] == pytest.approx(known.solved, abs=0.05)
    assert history["true_value"] == pytest.approx(known.remembers, abs=3 * np.hypot(0.15, history["standard_error"]))
    assert known.sarsop < history["true_value"] < found.ceiling
    assert found.ceiling == pytest.approx(known.ceiling, abs=0.006)


@pytest.mark.parametrize("more", [{}, LIMITS, {"time.horizon": 12}], ids=["plain", "limits", "finite"])
@pytest.mark.slow
def test_the_sum_of_gains_agrees_with_a_plain_simulation(more):
    settings = noisy("uniform", (0.1, 0.5, 0.1), 101) | {"grid.quota.max": 80, "grid.quota.points": 41} | more | QUIET
    result, years = hpcsdp.solve(settings), more.get("time.horizon", 170)
    policies = hpcsdp.compare(result, 100, last_quota=26).policies
    drawn = hpcsdp.simulate(result, 100, last_quota=26, history=True, years=years, replicates=1500)
    totals = drawn.discounted_profit
    assert totals.mean() == pytest.approx(
        policies["history"]["true_value"], abs=3 * totals.std() / 1500**0.5 + 0.003 * totals.mean()
    )
    assert all(policies["history"]["true_value"] >= each["true_value"] for each in policies.values())
    if more is LIMITS:
        for quota in (drawn.quota, hpcsdp.simulate(result, 100, last_quota=26).quota):
            assert (np.abs(np.diff(quota)) <= np.maximum(0.15 * quota[:, :-1], 2) + 1e-9).all()


def test_the_manager_one_year_at_a_time_is_the_one_that_is_simulated(large):
    drawn, manager = hpcsdp.simulate(large, 100, history=True, years=8, replicates=2), hpcsdp.Manager(large, 100)
    for measured, quota, catch in zip(drawn.measured[1], drawn.quota[1], drawn.catch[1], strict=True):
        assert manager.decide(measured) == quota
        manager.learn(catch)
    manager.decide(None)
    with pytest.raises(hpcsdp.InputError, match="learn"):
        manager.decide(50)


def test_each_rule_is_tuned_as_well_as_a_fine_scan_and_obeys_the_limits():
    found, model = hpcsdp.compare(hpcsdp.solve(RULED), 72, last_quota=13), DenseLastQuota(RULED)
    evaluator = problem_of(RULED).evaluator(Start(72, 13))

    def table(name, **parameters):
        return Rule(name, parameters).table(evaluator.measured, evaluator.quotas, evaluator.objective.change)

    scanned = max(evaluator.value(table("constant-rate", rate=rate)).true_value for rate in np.arange(0.02, 0.6, 0.01))
    assert (
        found.policies["hockey-stick"]["true_value"] >= found.policies["constant-rate"]["true_value"] >= 0.997 * scanned
    )
    for name in ("constant-escapement", "constant-rate", "hockey-stick"):
        (quota,) = table(name, **found.policies[name]["parameters"])
        assert model.obeys_the_limits(quota)
        assert [found.policies[name][key] for key in FIGURES] == pytest.approx(
            model.figures(quota, 72, 13, 50), abs=1e-6
        )


@pytest.mark.slow
def test_targets_are_met_at_about_the_least_prices():
    result = hpcsdp.solve(PLAIN | {"risk.penalty": 0})
    free = hpcsdp.refine(result, 72, last_quota=13).refinement
    wanted = {"max_variability": free.variability / 2, "max_risk": free.worst_year_risk / 3}
    refined = hpcsdp.refine(result, 72, last_quota=13, **wanted)
    found = hpcsdp.evaluate(refined, 72, last_quota=13)
    assert 0.7 * wanted["max_variability"] < found.variability <= wanted["max_variability"]
    assert 0.5 * wanted["max_risk"] < found.worst_year_risk <= wanted["max_risk"]
    assert refined.config.quota_change.quadratic_cost > 0
    assert hpcsdp.refine(result, 72, max_risk=0.9).config.risk.penalty == 0
    with pytest.raises(hpcsdp.InputError, match="no policy can meet max_risk"):
        hpcsdp.refine(result, 25, max_risk=0.05)


@pytest.mark.slow
def test_the_commands_and_their_pictures():
    result = hpcsdp.solve(RULED, output="a.h5")
    start = ["--start", 72, "--last-quota", 13]
    assert "--last-quota" in error_of("evaluate", "a.h5", "--start", 72, ranks=2, env=TWO_NODES)
    assert "variability" in cli("refine", "a.h5", *start, "-o", "b.h5", ranks=2).stdout
    assert_identical(hpcsdp.load_result("b.h5"), hpcsdp.refine(result, 72, last_quota=13))
    found = json.loads(cli("compare", "b.h5", *start, "--json", "-o", "c.svg").stdout)
    assert list(found["policies"]) == ["this", "history", "constant-escapement", "constant-rate", "hockey-stick"]
    assert all(each["true_value"] < found["ceiling"] for each in found["policies"].values())
    assert "hockey stick" in Path("c.svg").read_text()
    assert hpcsdp.plot("b.h5").axes[0].get_legend().get_title().get_text() == "Last year's quota"


@pytest.mark.slow
def test_judging_a_large_table_does_not_depend_on_the_ranks():
    settings = RULED | {"grid.points": 801, "grid.quota.points": 131}
    result = hpcsdp.solve(settings, output="a.h5")
    assert problem_of(settings).worth_sharing
    found = cli("evaluate", "a.h5", "--start", 72, "--last-quota", 13, "--years", 5, "--json", ranks=2, env=TWO_NODES)
    assert json.loads(found.stdout) == vars(hpcsdp.evaluate(result, 72, last_quota=13, years=5))
