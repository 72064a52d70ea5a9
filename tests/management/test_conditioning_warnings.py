"""What a conditioned operating model reports about its own fit."""

import re
from dataclasses import replace

import numpy as np
import pytest

import hpcsdp
from hpcsdp.assessment.tables.series import StockData
from hpcsdp.management.stocks import least_squares
from hpcsdp.management.stocks.aged import Kind
from hpcsdp.management.stocks.life_history import LifeHistory, life_histories
from hpcsdp.management.stocks.posterior_sampler import PosteriorSampler
from hpcsdp.management.trials.design import Design
from hpcsdp.management.trials.operating_model_notes import model_warnings
from hpcsdp.management.trials.operating_models import Conditioned
from test_conditioning import known, squares_at_random

COD = LifeHistory("", "cod", 110, 0.22, -0.1, 1e-5, 3, 3, 12, 3, 12, (0.9, 0.5, 0.25, 0.2), (0.1, 0.6, 1), 1, 0)
CATCH = """
74155 75774 70589 67136 69309 66775 76081 80653 83286 79752 60490 52367 56674 59127 62447 64139 59201 57494 55644
52222 45754 39487 34930 29899 25341 19654 16425 14810 13255 13208 16288 20777 24147 24713 22788 21352 20526 20347
19810 17886
"""
INDEX = """
167.63 175.88 183.07 143.12 164.7 147.67 145.01 170.13 165.62 148.67 108.76 98.61 109.79 92.19 103.27 103.65 107.99
94.79 91.49 97.89 94.46 59.2 57.4 55.08 45.4 39.8 32.26 27.11 29.83 33.92 36.99 42.54 62.57 59.51 59.86 54.73 57.13
65.21 54.97 66.24
"""


def tried(fit, stocks=2, **truth):
    truths = {"t": {"life_history": "pol", "steepness": 0.75} | truth}
    plan = {"data": fit, "stocks": stocks, "years": 1, "truths": truths, "procedures": {"constant-catch": {}}}
    return hpcsdp.trial(plan=plan)


def said(trial):
    return " ".join(trial.warnings)


def test_an_impossible_catch_is_noticed_for_every_life_history():
    catch = np.array([1.0, 1, 1, 1, 1000, 1])
    data = StockData(name="", first_year=1, index_names=("",), catch=catch, index=np.append(np.ones(6), np.nan)[None])
    kind = Kind(life_histories(), (0.75,), index_sd=(0.2, 0.2))
    draws = PosteriorSampler(data, kind, least_squares.Priors((1, 0.001))).replicates(range(29), 0)
    assert [own.shortfall for own in draws] == [True] * 29


def test_blank_catches_are_uncertain_and_warned_of(fitted):
    data, catch = fitted.data, fitted.data.catch.copy()
    catch[[4, 9]] = np.nan
    done = tried(replace(fitted, data=replace(data, catch=catch)))
    assert f"the data have no catch for {data.years[4]}, {data.years[9]}." in said(done)
    assert "with an sd of 0.5 in its log" in said(done)
    assert not done.shortfall.any()


@pytest.fixture(scope="module")
def overfished(fitted):
    """Return an operating model, and the data of a cod whose recruitment fell and whose last F was 0.4."""
    catch, index = np.array(CATCH.split(), float), np.array([*INDEX.split(), "nan"], float)[None]
    data = StockData(name="cod", first_year=1981, index_names=("survey",), catch=catch, index=index)
    return Conditioned(fitted, Kind((COD,)), least_squares.Priors()), data


def figures_of(overfished, steepnesses=(0.6, 0.75, 0.9), **priors):
    model, data = overfished
    model.sampler = PosteriorSampler(
        data, Kind((COD,), steepnesses, recruitment_sd=(0.45, 0.45)), least_squares.Priors(**priors)
    )
    figures = model.following(Design(stocks=8))
    return figures["scale"], " ".join(model_warnings("cod", figures, 0))


def test_a_scale_that_the_data_do_not_set_is_warned_of(overfished):
    scale, warnings = figures_of(overfished)
    assert 'the data do not set the scale of the operating model "cod"' in warnings
    assert "far from the production fit's" in warnings
    assert scale["recent_f"][1] > 0.4 / 2.5


def test_a_steepness_that_can_bear_the_past_finds_the_true_f_and_the_fall_in_recruitment(overfished):
    scale, warnings = figures_of(overfished, (0.95,))
    assert scale["recent_f"][1] == pytest.approx(0.4, rel=0.2)
    assert re.search(r"needs 0\.[456]\d* times the recruitment in their second half", warnings)


@pytest.mark.parametrize(("name", "value"), [("recent_f", 0.4), ("depletion", 0.2)])
def test_a_stated_recent_f_or_depletion_is_met(overfished, name, value):
    scale, warnings = figures_of(overfished, **{name: (value, 0.03)})
    assert scale[name][1] == pytest.approx(value, rel=0.05)
    assert "was stated" not in warnings
    assert name == "depletion" or "do not set the scale" not in warnings


def test_a_stated_figure_that_cannot_be_met_is_warned_of(fitted):
    done = tried(fitted, recent_f=[1.5, 0.05], depletion=[0.9, 0.05])
    assert "was stated. The data, the life history or the steepness are at odds" in said(done)
    with pytest.raises(hpcsdp.InputError, match="recent_f is a prior for conditioning on data"):
        tried(None, recent_f=[0.3, 0.1])


def test_a_search_that_damping_has_stalled_has_not_converged():
    squares, theta = squares_at_random()
    assert least_squares.has_converged(*squares.at(squares.least(theta))[1:])
    right = squares.at

    def uphill(theta):
        past, residuals, slopes = right(theta)
        return past, residuals, -slopes

    squares.at = uphill  # every step is refused, and the damping grows without end
    np.testing.assert_array_equal(squares.least(theta), theta)
    assert not least_squares.has_converged(*squares.at(theta)[1:])


def test_fits_that_do_not_converge_are_warned_of(fitted, monkeypatch):
    assert "did not converge" not in said(tried(fitted))
    monkeypatch.setattr(least_squares, "_MOST_STEPS", 0)
    assert "did not converge for all the stocks" in said(tried(fitted))


def test_a_stated_index_sd_is_the_noise_under_which_the_size_is_found():
    _, sampler = known(14, index_sd=(0.1, 0.1))
    sampler.kind = sampler.kind._replace(index_sd=(0.5, 0.7))
    assert sampler._central[0] == pytest.approx(0.6)
