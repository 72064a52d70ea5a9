"""What a result says that it owes to its grid."""

import json

import pytest

import hpcsdp
from references.known_answers import at_100, noisy
from support import cli


@pytest.mark.parametrize(
    "settings",
    [
        noisy("uniform", 0.5, 101),
        noisy("uniform", 0.5, 1001),
        noisy("lognormal", 0.3, 401) | {"time.horizon": 20},
        noisy("uniform", 0.4, 1201) | {"grid.quota.points": 15},
    ],
)
@pytest.mark.slow
def test_each_estimate_is_within_a_factor_of_3(settings):
    result, quiet = hpcsdp.solve(settings), {"solver.estimate_errors": False}
    points, quotas = settings["grid.points"], settings.get("grid.quota.points", settings["grid.points"])
    finer = hpcsdp.solve(settings, quiet | {"grid.points": 6401})
    if "grid.quota.points" in settings:
        finer = hpcsdp.solve(settings, quiet | {"grid.points": 6401, "grid.quota.points": 6401})
    wider = hpcsdp.solve(
        settings, quiet | {"grid.points": 2 * points - 1, "grid.quota.points": 2 * quotas - 1, "grid.max": 400}
    )
    assert 1 / 3 < result.grid_error / abs(at_100(finer) - at_100(result)) < 3
    assert 1 / 3 < result.top_effect / abs(at_100(wider) - at_100(result)) < 3


def test_run_says_that_the_top_is_the_priors_and_that_the_models_value_is_too_high():
    text = cli("run", "--set", "grid.points=201").stdout
    shown = json.loads(cli("show", "hpcsdp.h5", "--json").stdout)
    assert shown["top_effect"] == pytest.approx(559 - 497, abs=1)
    assert shown["true_value_estimate"] == pytest.approx(459.3488, abs=1e-3)
    assert "Estimates: finer grids" in text
    assert "flat prior" in text
    assert "true value is only about 459" in text
    cli(*text.partition("For one that earns more: hpcsdp ")[2].splitlines()[0].split())
    assert hpcsdp.load_result("refined.h5").refinement.true_value > 476


def test_the_estimates_can_be_turned_off():
    hpcsdp.solve("reed", {"grid.points": 41, "solver.estimate_errors": False}, output="a.h5")
    result = hpcsdp.load_result("a.h5")
    assert (result.grid_error, result.top_effect) == (None, None)
    assert "Estimates" not in cli("show", "a.h5").stdout
