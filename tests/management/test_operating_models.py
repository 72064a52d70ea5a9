"""Which fit and which reference points an operating model uses, and whether it says so."""

import tomllib
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest

import hpcsdp
from hpcsdp.management.plans import specified_models
from hpcsdp.management.stocks.life_history import Recruitment, life_histories, stressed_f_msy

STRESSED = {"measures": {"f_msy": "stressed"}}


def tried(fit, model, **more):
    plan = {"data": fit, "stocks": 4, "years": 3, "truths": {"t": model}, "procedures": {"constant-catch": {}}}
    return hpcsdp.trial(plan=plan | more)


@pytest.fixture
def own_fit(fitted, monkeypatch):
    """Return a fit with a prior of the user's own. Fitting its data again gives `fitted`, at once."""
    monkeypatch.setattr(specified_models, "fit_stock", lambda *_: fitted)
    priors = fitted.priors | {"r": fitted.priors["r"]._replace(median=0.45, sd=0.1)}
    return replace(fitted, priors=priors)


def test_a_refit_that_drops_the_users_priors_is_described_and_warned_of(own_fit):
    done = tried(own_fit, {"weight": 1})
    assert done.truth == "draws of a new fit of simulated-stock"
    (sentence,) = (own for own in done.assumptions if "refitted" in own)
    assert "the prior of r, " in sentence
    assert sentence.endswith("in place of 0.45 (sd 0.1).")
    assert "add refit = false" in done.warnings[0]
    meant = tried(own_fit, {"refit": True})
    assert sentence in meant.assumptions
    assert "refit" not in " ".join(meant.warnings)


def test_the_operating_model_that_init_writes_keeps_the_users_fit(own_fit):
    model = tomllib.loads(files("hpcsdp.management.plans").joinpath("plan.toml").read_text())["truths"]["production"]
    done = tried(own_fit, model)
    assert done.truth == "draws of the fit of simulated-stock"
    assert "refit" not in " ".join(done.warnings + done.assumptions)
    with pytest.raises(hpcsdp.InputError, match="keeps the assessment's fit"):
        tried(own_fit, model | {"shape": 2})


@pytest.mark.parametrize("kind", ["production", "conditioned", "simulated"])
def test_the_f_msy_under_poor_recruitment_is_named_and_may_be_the_stressed_one(fitted, kind):
    model = {} if kind == "production" else {"life_history": "pol", "steepness": 0.75}
    fit, stresses = None if kind == "simulated" else fitted, {"poor-recruitment": 0.4}
    base, stressed = (tried(fit, model, stresses=stresses, **more) for more in ({}, STRESSED))
    assert "F_MSY, MSY and B_MSY stay those before the fall" in base.stress_text("poor-recruitment")
    assert "F_MSY is that after the fall" in stressed.stress_text("poor-recruitment")
    np.testing.assert_array_equal(stressed.status, base.status)
    np.testing.assert_array_equal(stressed.f_over_fmsy[0], base.f_over_fmsy[0])
    ratio = base.f_over_fmsy[1] / stressed.f_over_fmsy[1]
    assert ((ratio > 0.55) & (ratio < 0.85)).all()


def test_the_stressed_f_msy_is_the_peak_of_the_stressed_yield():
    history = life_histories()[0]
    schedules, rates = history.schedules(38), np.linspace(0, 2, 20001)
    most, half = Recruitment.of(schedules, 0.75)
    yields = schedules.catch(Recruitment(0.6 * most, half).equilibrium(schedules, rates), rates)
    assert stressed_f_msy(history, 0.75, 0.6) == pytest.approx(rates[yields.argmax()], abs=1e-4)
    assert 0 < stressed_f_msy(history, 0.75, 0.01) < 1e-9


def test_poor_recruitment_reaches_the_draws_of_a_fit_after_an_interim_year(fitted):
    base, poor = tried(fitted, {}, stresses={"poor-recruitment": 0.4}, interim_catch=[5000]).status
    np.testing.assert_array_equal(poor[..., 0], base[..., 0])
    assert (poor[..., 1:] < base[..., 1:]).all()
