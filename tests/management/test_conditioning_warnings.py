"""What a conditioned operating model reports about its own fit."""

from dataclasses import replace

import numpy as np
import pytest

import hpcsdp
from hpcsdp.management.stocks import conditioning
from hpcsdp.management.stocks.cohorts import Biology
from hpcsdp.management.stocks.life_history import life_histories
from test_conditioning import known, squares_at_random

PUBLISHED = Biology.of([(own, 0.75) for own in life_histories()], 38)


def tried(fit, stocks=2, **truth):
    truths = {"t": {"life_history": "pol", "steepness": 0.75} | truth}
    plan = {"data": fit, "stocks": stocks, "years": 1, "truths": truths, "procedures": {"constant-catch": {}}}
    return hpcsdp.trial(plan=plan)


def test_an_impossible_catch_is_noticed_for_every_life_history():
    theta = np.zeros((29, 2 + conditioning.LEAD_IN + 2))
    past = conditioning.history_at(theta, PUBLISHED, np.full(29, 0.5), np.array([0.5, 1000]))
    assert (past.shortfall[:, 0] == 0).all()
    assert (past.shortfall[:, 1] < -1).all()
    np.testing.assert_array_equal(past.rate[:, 1], PUBLISHED.highest_rate)


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.999])
def test_a_possible_catch_is_taken_in_full(share):
    numbers, rate = PUBLISHED.curve.equilibrium(PUBLISHED.schedules, np.zeros(29)), share * PUBLISHED.highest_rate
    found, is_short = PUBLISHED.past_rate(numbers, PUBLISHED.schedules.catch(numbers, rate))
    np.testing.assert_allclose(found, rate, rtol=1e-6)
    assert not is_short.any()


def test_blank_and_rough_catches_are_warned_of(fitted):
    data, catch = fitted.data, fitted.data.catch.copy()
    catch[[4, 9]] = np.nan
    done = tried(replace(fitted, data=replace(data, catch=catch, catch_error=np.full(len(catch), 0.3))))
    assert f"the data have no catch for {data.years[4]}, {data.years[9]}." in " ".join(done.warnings)
    assert "standard errors of up to 0.3" in " ".join(done.warnings)


def test_a_search_that_damping_has_stalled_has_not_converged():
    squares, theta, *_ = squares_at_random(0.5)
    assert conditioning.has_converged(*squares.at(squares.least(theta))[1:])
    right = squares.at

    def uphill(theta):
        past, residuals, slopes = right(theta)
        return past, residuals, -slopes

    squares.at = uphill  # every step is refused, and the damping grows without end
    np.testing.assert_array_equal(squares.least(theta), theta)
    assert not conditioning.has_converged(*squares.at(theta)[1:])


def test_fits_that_do_not_converge_are_warned_of(fitted, monkeypatch):
    assert not tried(fitted).warnings
    monkeypatch.setattr(conditioning, "_MOST_STEPS", 0)
    assert "did not converge for all the stocks" in " ".join(tried(fitted).warnings)


def test_a_stated_index_sd_is_the_noise_under_which_the_size_is_found():
    _, conditioner = known(14, index_sd=(0.1, 0.1))
    conditioner.kind = conditioner.kind._replace(index_sd=(0.5, 0.7))
    assert conditioner._central[1] == pytest.approx(0.6)
