"""Stocks with ages that follow a user's catches and indices."""

from dataclasses import replace

import numpy as np
import pytest

import hpcsdp
from hpcsdp.assessment.fitting.schedule import Schedule
from hpcsdp.management.stocks import least_squares
from hpcsdp.management.stocks.aged import AgedStocks, Kind, Traits
from hpcsdp.management.stocks.conditioned import ConditionedStocks, noise_of
from hpcsdp.management.stocks.posterior_sampler import PosteriorSampler
from hpcsdp.management.stocks.simulated import Shocks
from hpcsdp.management.stocks.stresses import STRESSES
from stepping import stepped


def known(number, **kind):
    traits = Traits.drawn(number, 3, 1, Kind(**kind))
    stocks = AgedStocks([traits], STRESSES["none"], Kind(**kind))
    return stocks, PosteriorSampler(stocks.data[0], Kind((traits.life_history,), **kind), least_squares.Priors())


def squares_at_random():
    """Return a sum of squares with every optional term, and a random θ."""
    (_, sampler), random = known(20), np.random.default_rng(0)
    seen = sampler._seen._replace(timing=sampler._seen.timing + 0.3)
    biology = sampler.biology([(sampler.kind.histories[0]._replace(spawning_time=0.3), 0.7)])
    perturbed = sampler._unperturbed(1, np.array([0.2]))
    priors = least_squares.Priors((seen.catch.mean(), 1), (0.4, 0.2), (0.1, 0.2))
    squares = least_squares.LeastSquares(seen, biology, perturbed, 0.3, priors, np.array([-2.5]))
    return squares, squares.start() + 0.3 * random.standard_normal(seen.rates.stop)


def test_the_slopes_are_those_of_finite_differences():
    squares, theta = squares_at_random()
    slopes = squares.at(theta)[2]
    for parameter in (0, 1, 5, 20, 30, squares.seen.rates.start, theta.size - 9, theta.size - 1):
        up, down = (squares.at(theta + step * (np.arange(theta.size) == parameter))[1] for step in (1e-5, -1e-5))
        np.testing.assert_allclose(slopes[:, parameter], (up - down) / 2e-5, rtol=1e-3, atol=1e-4)


def test_the_past_against_plain_loops():
    squares, theta = squares_at_random()
    past, own = squares.at(theta)[0], squares.biology.scaled(np.exp(theta[:, 0]) / squares.biology.points.msy)
    weight, natural, mature, selected, spawning = (each[0] for each in own.schedules)
    numbers, catches = own.curve.equilibrium(own.schedules, past.first_rate)[0], []
    for year, deviation in enumerate(theta[0, squares.seen.deviations], -least_squares.LEAD_IN):
        fishing = selected * (past.first_rate[0] if year < 0 else past.rate[0, year])
        ssb = (numbers * weight * mature * np.exp(-spawning * (natural + fishing))).sum()
        left = numbers * np.exp(-natural - fishing)
        catches.append((weight * (numbers - left) * fishing / (natural + fishing)).sum())
        recruits = own.curve.most[0] * ssb / (own.curve.half[0] + ssb) * np.exp(0.5 * deviation - 0.125)
        numbers = np.array([recruits, *left[:-2], left[-2] + left[-1]])
    np.testing.assert_allclose(past.numbers[0], numbers, rtol=1e-6)
    np.testing.assert_allclose(np.exp(past.log_catch[0]), catches[least_squares.LEAD_IN :], rtol=1e-6)
    assert past.ssb[0, -1] == pytest.approx(ssb, rel=1e-6)


def test_good_data_give_the_truth():
    exact = {"steepnesses": (0.75,), "recruitment_sd": (0.1, 0.1), "index_sd": (0.05, 0.05), "catch_sd": 0}
    truth, sampler = known(14, pasts=("rose-and-fell",), **exact)
    draws = sampler.replicates(range(6), 0)
    stocks = ConditionedStocks(
        sampler, draws, [], np.zeros(1), Shocks.drawn(1, 6, 1, np.random.default_rng(0)), STRESSES["none"]
    )
    assert np.median(stocks.msy) == pytest.approx(truth.msy[0], rel=0.06)
    true_status = stepped(truth, rate=np.zeros(1)).details.stock[0] / truth.b_msy[0]
    assert np.median(stepped(stocks, np.zeros(6)).details.stock / stocks.b_msy) == pytest.approx(true_status, rel=0.15)
    alone = PosteriorSampler(sampler.data, sampler.kind, least_squares.Priors()).replicates([4], 0)[0]
    np.testing.assert_allclose(alone.numbers, draws[4].numbers, rtol=1e-9)


def test_a_recruitment_that_the_data_say_nothing_of_is_at_its_mean_and_not_its_median():
    _, sampler = known(20, steepnesses=(0.75,), recruitment_sd=(0.6, 0.6), index_sd=(50, 50))
    sizes = sampler.scale(sampler.kind.histories[0], 0.75)
    factors = np.exp(
        0.6 * (sizes.thetas[sizes.log_density.argmax(), sampler._seen.deviations][-3:] - 0.3)
    )  # the median is 0.835
    np.testing.assert_allclose(factors, 1, atol=0.02)


def test_future_indices_have_the_noise_of_their_own_residuals():
    _, sampler = known(20)
    (draw,) = sampler.replicates([0], 0)
    draw = draw._replace(residuals=0.4 * np.sin(0.8 * np.arange(draw.residuals.size))[None])
    shocks, yearly = Shocks.drawn(2000, 1, 1, np.random.default_rng(0)), [Schedule(0, (True,), has_ended=False)]
    stocks, errors = ConditionedStocks(sampler, [draw], yearly, np.zeros(1), shocks, STRESSES["none"]), []
    state = stocks.state
    for year in range(2000):
        index = stocks.observe(state, year, stocks.streams(None))["measured"][0, 0]
        errors.append(np.log(index / stocks.biology.selected_biomass(state["numbers"])[0]) - draw.log_q[0])
        state = stepped(stocks, np.zeros(1), state=state, year=year).state
    assert noise_of(np.array(errors))[:2] == pytest.approx((0.4 / 2**0.5, np.cos(0.8)), rel=0.1)


@pytest.mark.slow
def test_a_truth_at_odds_with_the_data_is_warned_of(fitted):
    years = np.arange(fitted.data.index.size)
    fit = replace(fitted, data=replace(fitted.data, index=fitted.data.index * np.exp(np.sin(years / 1.5))))
    ages = {"life_history": "pol", "recruitment_sd": 0.05}
    plan = {"data": fit, "stocks": 4, "years": 1, "procedures": {"constant-catch": {}}}
    warnings = hpcsdp.trial(
        plan=plan | {"truths": {"stiff": ages, "tiny": ages | {"msy_prior": [1500, 0.001]}}}
    ).warnings
    assert any(each.startswith('the operating model "stiff" does not follow') for each in warnings)
    assert ['"tiny"' in each for each in warnings if "cannot take" in each] == [True]
