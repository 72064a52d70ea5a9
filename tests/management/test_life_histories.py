"""Spawning times and reference points of age-structured operating models."""

import json

import h5py
import numpy as np
import pytest

import hpcsdp
from hpcsdp.management.stocks.life_history import (
    LifeHistory,
    Recruitment,
    crash_rate,
    life_histories,
    proxy_of,
    reference_points,
)

OWN = {"linf": 70, "k": 0.25, "amax": 15, "minfbar": 3, "maxfbar": 6}
CURVES = {"steepness": 0.75, "mortality": 0.3, "selectivity": [0.2, 0.6, 1]}
SHORT_LIVED = {"life_history": {"linf": 17, "k": 1.2, "t0": 0, "a50": 1}, "steepness": 0.75}
PUBLISHED = {own.name: own for own in life_histories()}


def tried(truth, stocks=2, **more):
    plan = {"stocks": stocks, "years": 2, "truths": {"t": truth}, "procedures": {"constant-catch": {}}}
    return hpcsdp.trial(plan=plan, **more)


def per_recruit(history, rate):
    """Return the yield and the spawning biomass of one recruit, by following it for 500 years."""
    alive, caught, spawned = 1.0, 0.0, 0.0
    for weight, natural, mature, selected, time in zip(*history.schedules(500), strict=True):
        total = natural + rate * selected
        caught += alive * weight * rate * selected / total * (1 - np.exp(-total))
        spawned += alive * weight * mature * np.exp(-time * total)
        alive *= np.exp(-total)
    return np.array([caught, spawned])


@pytest.mark.parametrize("a50", [2, 3, 5])
@pytest.mark.parametrize("curves", [CURVES, {"steepness": 0.75}])
def test_reference_points_are_continuous_in_a50(a50, curves):
    under, at = (tried({"life_history": OWN | {"a50": own}} | curves) for own in (a50 - 0.01, a50))
    for name in ("msy", "b_msy", "f_msy"):
        assert getattr(under, name) == pytest.approx(getattr(at, name), rel=0.02)


def test_the_spawning_time_moves_the_spawning_and_not_the_catch_weights():
    history = LifeHistory("", "", 70, 0.25, -0.1, 0.01, 3, 2.7, 15, 3, 6, (0.3,), (1,), spawning_time=0.4)
    own, age = history.schedules(15), np.arange(1, 16)
    weight, later = (0.01 * (70 * (1 - np.exp(-0.25 * (age + time + 0.1)))) ** 3 for time in (0, 0.4))
    np.testing.assert_allclose(own.weight, weight)
    spawners = later / (1 + 19 ** (2.7 - age - 0.4)) * np.exp(-0.4 * (0.3 + 0.2))
    assert own.ssb(np.ones(15), 0.2) == pytest.approx(spawners.sum())
    table = OWN | {"a50": 2.7, "spawning_time": 0.4}
    done = tried({"life_history": table, "steepness": 0.75, "mortality": 0.3, "selectivity": [1]})
    assert done.msy == pytest.approx(reference_points(history, 0.75).msy)
    with pytest.raises(hpcsdp.InputError, match="spawning_time"):
        tried({"life_history": table | {"spawning_time": 3}})


def test_published_life_histories_keep_their_convention_and_need_no_proxy():
    for history in life_histories():
        assert history.schedules(38).spawning_time == pytest.approx(history.a50 - int(history.a50))
        assert not any(proxy_of(history, steepness) for steepness in (0.6, 0.75, 0.9))
    done = tried({})
    assert (done.identity["truth"], done.warnings) == ("ages; no data", [])


def test_f01_is_the_proxy_where_no_fishing_leaves_as_little_as_40_percent(tmp_path):
    tried(SHORT_LIVED, output=tmp_path / "a.h5")
    done = hpcsdp.load_trial(tmp_path / "a.h5")
    history = LifeHistory("", "", 17, 1.2, 0, 0.01, 3, 1, 3, 1, 3, spawning_time=0)
    assert per_recruit(history, 100)[1] > 0.4 * per_recruit(history, 0)[1]
    first, there = (per_recruit(history, own + 1e-6)[0] - per_recruit(history, own)[0] for own in (0, done.f_msy[0]))
    assert there / first == pytest.approx(0.1, rel=1e-3)
    assert "F0.1 as the proxy for F_MSY" in done.truth
    assert "F0.1 as the proxy for F_MSY" in done.truths["t"]["about"]
    (warning,) = done.warnings
    assert warning.startswith('yield has no peak for all the stocks of the operating model "t"')
    assert "proxy F0.1" in warning


def test_f40_is_the_proxy_for_a_published_life_history_with_a_late_selectivity():
    done = tried({"life_history": "had", "steepness": 0.9, "selectivity": [0, 0, 1], "mortality": 0.4})
    history = PUBLISHED["had"]._replace(selectivity=(0, 0, 1), mortality=(0.4,))
    caught, spawned = per_recruit(history, done.f_msy[0])
    assert spawned / per_recruit(history, 0)[1] == pytest.approx(0.4)
    assert done.msy / done.b_msy == pytest.approx(caught / spawned)
    assert "F40% as the proxy" in done.truth
    assert "proxy F40%" in done.warnings[0]


def test_a_proxy_that_only_some_draws_of_mortality_need_is_stated():
    assert not proxy_of(PUBLISHED["had"], 0.9)
    done = tried({"life_history": "had", "steepness": 0.9, "mortality_sd": 1}, stocks=40)
    assert 0 < sum(done.truths["t"]["f_msy_proxies"].values()) < 0.5
    assert "where yield has no peak" in done.truth
    assert "% of the stocks" in done.warnings[0]


def test_a_peak_at_an_extreme_f_is_kept_and_warned_of():
    done = tried({"life_history": "san", "steepness": 0.995})
    assert 5 < done.f_msy[0] < 10
    assert done.warnings[0].startswith("yield peaks at an F over 5")


def test_a_peak_under_the_first_search_is_found():
    history, steepness = PUBLISHED["ang3"], 0.203
    points, schedules = reference_points(history, steepness), history.schedules(38)
    rates = np.linspace(0, 1e-3, 2001)
    yields = schedules.catch(Recruitment.of(schedules, steepness).equilibrium(schedules, rates), rates)
    assert points[:2] == pytest.approx((rates[yields.argmax()], yields.max()), rel=0.01)
    assert crash_rate(history, steepness) == pytest.approx(rates[yields > 0][-1], rel=0.03)


@pytest.mark.parametrize(
    ("truth", "reason"),
    [
        ({"life_history": OWN | {"a50": 3}}, None),
        ({"life_history": "pol", "mortality": 0.2}, None),
        ({"life_history": OWN | {"a50": 2.99}}, "took the spawning time from a50"),
        (SHORT_LIVED, "could take F_MSY from the end of its search"),
    ],
)
def test_the_work_of_release_0_4_is_taken_up_only_if_its_stocks_are_the_same(truth, reason, tmp_path):
    first = tried(truth, output=(path := tmp_path / "a.h5"))
    with h5py.File(path, "r+") as file:
        file.attrs["identity"] = json.dumps(first.identity | {"truth": "ages; no data"})
    if reason:
        with pytest.raises(hpcsdp.InputError, match=rf"not the stocks of release 0\.4\.0, which {reason}"):
            tried(truth, output=path)
    else:
        np.testing.assert_array_equal(tried(truth, output=path).catch, first.catch)
