"""Interim catches, the last quota, and the data that each decision has."""

import json

import numpy as np
import pytest

import hpcsdp
from support import cli

STEADY = {"stocks": 1, "years": 1, "procedures": {"constant-catch": {}}}


def advised(fit, **given):
    return hpcsdp.advise(fit, **given).urgent_alerts


def tried(fit, **given):
    return hpcsdp.trial(plan={"data": fit} | STEADY | given).warnings


@pytest.mark.parametrize("run", [advised, tried])
@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"interim_catch": [5200, 52000]}, "interim_catch 52000 cannot be taken: the whole stock in 2026"),
        ({"interim_catch": ["same-f", 5200, 52000]}, "interim_catch 52000 cannot be taken: the whole stock in 2027"),
        ({"interim_catch": [15000, 15000]}, "interim_catch 15000 cannot be taken: the whole stock in 2026"),
        ({"last_quota": 55000}, "last_quota 55000 cannot be taken: the whole stock in"),
        ({"last_quota": 55000, "interim_catch": 5200}, "last_quota 55000 cannot be taken"),
        ({"interim_catch": [5200, -1]}, "interim_catch"),
        ({"interim_catch": [5200, "same"]}, "interim_catch"),
        ({"interim_catch": [10] * 11}, "interim_catch"),
    ],
)
def test_an_amount_that_cannot_be_taken_is_refused(fitted, run, given, message):
    with pytest.raises(hpcsdp.InputError, match=message):
        run(fitted, **given)


@pytest.mark.xdist_group("advice")
@pytest.mark.parametrize("run", [advised, tried])
def test_a_doubtful_amount_is_named(fitted, run):
    words = " ".join(run(fitted, interim_catch=[5.2, float(np.quantile(fitted.stock[:, -1], 0.6))], last_quota=5.5))
    for part in ("interim catch of 5.20 is under 1%", "more than the whole stock in 2026", "last quota of 5.50"):
        assert part in words
    assert "Check" not in " ".join(run(fitted, interim_catch=[5200, 0], last_quota=5500))


@pytest.mark.xdist_group("advice")
def test_advice_after_two_interim_years_opens_their_trial(fitted):
    advice = hpcsdp.advise(fitted, interim_catch=np.array([5200, 4000]))
    assert (advice.year, advice.interim_catches, advice.interim_catch) == (2027, [5200, 4000], 4000)
    done = hpcsdp.trial("advice", fitted, interim_catch=[5200, 4000], stocks=1, years=1)
    assert (done.first_year, done.quota.item(), done.last_quota.item()) == (2027, advice.quota, advice.last_quota)


@pytest.mark.slow
def test_the_flag_is_given_once_for_each_year(fit_file):
    words = ["--interim-catch", 2000, "--interim-catch", "same-f", "--json"]
    found = json.loads(cli("advise", fit_file, *words).stdout)
    assert (found["year"], found["interim_catches"][0]) == (2027, 2000)
    assert 2000 < found["interim_catches"][1] < 2600  # the same F, on a stock that has grown
    assert json.loads(cli("trial", fit_file, "--procedure", "constant-catch", *words).stdout)["first_year"] == 2027


@pytest.mark.parametrize(
    ("keys", "ages"),
    [
        ({}, [3, 1, 1]),
        ({"same_lag": True}, [1, 1, 1]),
        ({"same_lag": True, "lag": 1}, [2, 2, 2]),
        ({"lag": 2}, [3] * 3),
    ],
)
def test_the_age_of_the_newest_survey_at_each_decision(fitted, keys, ages):
    newest = []
    procedures = {"mine": {"rule": lambda seen: newest.append(seen.year[np.isfinite(seen.index)][-1]) or 3000}}
    plan = {
        "data": fitted,
        "interim_catch": [3600, 3500],
        "procedures": procedures,
        "stocks": 1,
        "years": 9,
        "every": 3,
    }
    done = hpcsdp.trial(plan=plan | keys)
    assert (np.array([2027, 2030, 2033]) - newest).tolist() == ages
    assert ("older than those of later decisions" in " ".join(done.assumptions)) == (len(set(ages)) > 1)


def test_with_the_same_lag_a_built_in_procedure_uses_the_interim_surveys(fitted):
    plan = {"data": fitted, "interim_catch": [3600, 3500], "procedures": {"fmsy": {}}, "stocks": 2, "years": 1}
    assert np.ptp(hpcsdp.trial(plan=plan).quota) == 0 < np.ptp(hpcsdp.trial(plan=plan | {"same_lag": True}).quota)
    with pytest.raises(hpcsdp.InputError, match="which same_lag forbids"):
        hpcsdp.trial(plan=plan | {"same_lag": True, "procedures": {"advice": {"settings": {"survey": 1}}}})
