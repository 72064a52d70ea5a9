"""Tuning where a statistic is not monotone in the settings."""

import numpy as np
import pytest

import hpcsdp
from hpcsdp.management.trials import trial_job
from hpcsdp.management.trials.design import Tuning
from hpcsdp.management.trials.tuning import Tuner
from hpcsdp.management.trials.tuning_search import OVERALL, Search
from support import ROOT


def plan_of(fit, top, **goal):
    tuning = {"constant-catch": {"vary": {"catch": [0, top]}} | goal}
    return {"data": fit, "stocks": 20, "years": 25, "every": 25, "procedures": {"constant-catch": {}}, "tuning": tuning}


def searched(curve, risk, vary, target=None, limits=None):
    """The best settings and the solutions, where the catch and the risk are known functions of the settings."""

    def measure(settings):
        at_risk = {"risk": risk(**settings), "status": 1.0}
        return {"tonnes": curve(**settings), "tonnes_error": 0.0, OVERALL: at_risk} | at_risk

    best, solutions = Search(Tuning(vary, "tonnes", target, 1.0, limits or {}, None, 2), measure).run()
    return best.settings, [own.settings for own in solutions]


@pytest.mark.parametrize("top", [8000, 100_000, 1e7])
def test_of_two_catches_that_meet_a_target_the_safer_is_taken(fitted, top):
    done = hpcsdp.trial(plan=plan_of(fitted, top, target={"tonnes": 4000}))
    safest, other = done.tuning["constant-catch"]["solutions"]
    assert done.tuned["constant-catch"]["catch"] == safest["settings"]["catch"] == pytest.approx(4000, rel=0.01)
    assert other["settings"]["catch"] > 5000
    assert other["risk"] > safest["risk"] + 0.2
    assert "2 solutions were found" in done.warnings[0]
    assert "the safest was taken" in done.warnings[0]


def test_a_catch_that_is_nil_at_both_ends_of_the_range(fitted):
    plan = plan_of(fitted, 1e6, target={"tonnes": 3000}, period="late") | {"measures": {"periods": {"late": [21, 25]}}}
    assert hpcsdp.trial(plan=plan).tuned["constant-catch"]["catch"] == pytest.approx(3000, rel=0.01)


def test_the_most_catch_is_found_in_a_wide_range(fitted):
    narrow, wide = (
        hpcsdp.trial(plan=plan_of(fitted, top, maximise="tonnes")).tuning["constant-catch"]["measures"]["tonnes"]
        for top in (8000, 1e6)
    )
    assert wide == pytest.approx(narrow, rel=0.02)


@pytest.mark.parametrize(("risk", "safest"), [(lambda x: x / 10, 0), (lambda x: 1 - x / 10, -1)])
def test_every_root_of_a_wave_is_found(risk, safest):
    best, solutions = searched(lambda x: 2 + np.sin(x), risk, {"x": (0, 10)}, 2.5)
    roots = np.pi / 6 * np.array([1, 5, 13, 17])
    assert sorted(own["x"] for own in solutions) == pytest.approx(roots, abs=0.01)
    assert best["x"] == pytest.approx(roots[safest], abs=0.01)


def test_two_roots_between_the_points_of_the_first_scan():
    _, solutions = searched(lambda x: 1 - (x - 0.56) ** 2, lambda x: x / 10, {"x": (0, 1)}, 1 - 0.04**2)
    assert [own["x"] for own in solutions] == pytest.approx([0.52, 0.6], abs=0.005)


def test_a_solution_that_breaks_a_limit_is_not_taken():
    best, solutions = searched(lambda x: x * (2 - x), lambda x: x / 2, {"x": (0, 2)}, 0.5, {"risk": (0.5, 1)})
    assert [best] == solutions == [{"x": pytest.approx(1 + 0.5**0.5, abs=0.002)}]


def test_a_target_off_the_diagonal_of_two_settings():
    def fishing(a, b):
        return 1 + a - b

    vary = {"a": (0, 1), "b": (0, 1)}
    best, solutions = searched(
        lambda a, b: fishing(a, b) * (2 - fishing(a, b)), lambda a, b: fishing(a, b) / 2, vary, 0.5
    )
    assert (len(solutions), fishing(**best)) == (2, pytest.approx(1 - 0.5**0.5, abs=0.002))


def test_a_checkpoint_whose_tuning_made_no_scan_is_tuned_again(fitted, monkeypatch):
    def unscanned(self, candidate, tuning):
        candidate.settings |= {"catch": 5625.0}
        return {"settings": {"catch": 5625.0}}

    def save_and_stop(self, files):
        save(self, files)
        raise KeyboardInterrupt

    plan, save = plan_of(fitted, 100_000, target={"tonnes": 4000}), trial_job._TrialJob.save
    with monkeypatch.context() as patch:
        patch.setattr(Tuner, "tuned", unscanned)
        patch.setattr(trial_job._TrialJob, "save", save_and_stop)
        with pytest.raises(KeyboardInterrupt):
            hpcsdp.trial(plan=plan, output="a.h5", checkpoint_every=0)
    assert trial_job.read_checkpoint("a.checkpoint.h5")[1]
    np.testing.assert_allclose(hpcsdp.trial(plan=plan, output="a.h5").quota, 4000, rtol=0.01)


def test_a_finished_tuning_of_release_0_4_draws_a_warning():
    old = hpcsdp.load_trial(ROOT / "tests" / "data" / "format-4" / "trial.h5")
    assert "did not scan the ranges" in " ".join(old.warnings)
