"""Each sentence of the advice appears where it is true, and only there."""

import pickle
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import hpcsdp
from hpcsdp.management.advice.alerts import urgent_alerts
from hpcsdp.management.advice.options import kobe_matrix, usual_options
from hpcsdp.management.advice.reasons import reasons_for
from hpcsdp.management.advice.request import Request
from hpcsdp.management.advice.situation import Situation
from hpcsdp.management.advice.steering import adviser_for
from hpcsdp.management.trials.titles import none_survives
from stock_support import TABLES
from support import cli

pytestmark = pytest.mark.xdist_group("advice")


def advised(fit, **asked):
    """The quota, its reasons and its urgent alerts, without the slow comparison with tuned rules."""
    situation = Situation.of(fit, request := Request(**asked))
    adviser, options = adviser_for(request, situation), usual_options(situation, request)
    quota = adviser(situation.belief, situation.last_quota, request.years)
    words = (
        reasons_for(situation, request, adviser, quota, options),
        urgent_alerts(situation, request, adviser, quota, options["fmsy"]),
    )
    return quota, *map(" ".join, words)


def quoted(words):
    return float(re.search(r"would be (?:about )?([\d,]+)", words)[1].replace(",", ""))


@pytest.mark.parametrize("last", [0, 1000, 3000, 4200, 6416, 20_000])
@pytest.mark.parametrize("max_f", [0.3, 1, 3])
def test_the_reason_is_true(fitted, last, max_f):
    quota, why, _ = advised(fitted, last_quota=last, max_f=max_f)
    uncapped = advised(fitted, last_quota=last, max_f=max_f + 3)[0]
    assert why.startswith(
        "The quota " + ("stays" if abs(quota - last) < 0.005 * last else "rises" if quota > last else "falls")
    )
    assert ("Without that cap" in why) == (uncapped > 1.005 * quota)
    if "Without that cap" in why:
        assert quoted(why) == pytest.approx(uncapped, rel=0.005)
    if "bound on risk" in why:
        assert advised(fitted, last_quota=last, max_f=max_f)[0] < quoted(why)
    if figures := re.search(r"stock at (\d+)% .* leaves (\d+)%", why):
        assert (int(figures[1]) <= int(figures[2])) == (quota < last)


@pytest.mark.slow
def test_limits_and_the_bound_on_risk_are_named_where_they_bind(fitted):
    limits = {"quota_change.max_increase": 0.1}
    assert "held by the limits" in advised(fitted, last_quota=1000, overrides=limits)[1]
    assert "held by the limits" not in advised(fitted, overrides=limits)[1]
    quota, why, _ = advised(fitted, max_risk=0.001, last_quota=20_000, max_f=5)
    assert "bound on risk" in why
    assert quoted(why) > quota
    assert "the 22nd percentile" in advised(fitted, percentile=22)[1]


@pytest.mark.parametrize(("survey", "is_named"), [(60, False), (80, False), (110, True), (22, True)])
def test_a_survey_that_may_be_an_outlier_is_named(fitted, survey, is_named):
    quota, _, alerts = advised(fitted, survey=survey)
    assert ("is an outlier" in alerts) == is_named
    if is_named:
        assert (quoted(alerts) > quota) == (survey > 60)


@pytest.mark.parametrize(("survey", "is_rough"), [(35, False), (60, False), (22, True)])
def test_a_quota_that_rests_on_a_few_draws_is_called_rough(fitted, survey, is_rough):
    assert ("the quota is rough" in advised(fitted, survey=survey)[2]) == is_rough


def test_a_survey_of_nothing_is_refused_with_its_cure(fitted):
    with pytest.raises(hpcsdp.InputError, match="half of its smallest value"):
        hpcsdp.advise(fitted, survey=0)


def test_an_option_that_is_the_advised_quota_is_rounded_as_it_is(advice):
    held = replace(advice, quota=4676.0, published="4,670", options=advice.options | {"fmsy": 4676.0, "ices": 4677.0})
    assert [held._catch_text(name) for name in ("advised", "fmsy", "ices")] == ["4,670", "4,670", "4,680"]


def test_the_kobe_matrix_has_no_second_row_that_reads_as_the_quota(fitted):
    situation = Situation.of(fitted, Request())
    assert 4000 in kobe_matrix(situation, 4400.0)["catches"]
    assert [catch for catch in kobe_matrix(situation, 3998.0)["catches"] if 3900 < catch < 4100] == [3998]


def test_an_interim_catch_that_cannot_be_taken(fitted):
    with pytest.raises(hpcsdp.InputError, match="cannot be taken"):
        hpcsdp.advise(fitted, interim_catch=90_000)
    assert "cannot be taken" in advised(fitted, interim_catch=np.quantile(fitted.stock[:, -1], 0.2))[2]
    assert not advised(fitted, interim_catch=5000)[2]


def test_surveys_that_found_nothing_or_have_stopped(fitted):
    data = hpcsdp.read_data(TABLES / "zero-surveys.csv")
    index = np.where(fitted.years < 2022, fitted.data.index, np.nan)
    alerts = advised(replace(fitted, data=replace(fitted.data, index=index, warnings=tuple(data["warnings"]))))[2]
    assert "is 0 in 2022, 2023, 2024" in alerts
    assert "No index has a value since 2021" in alerts


def test_the_default_advice_has_no_urgent_alert_and_gives_its_own_discount_rate(advice):
    assert (advice.urgent_alerts, advice.settings["discount_rate"]) == ((), 0.0419)
    assert all("A p under 0.05 fails" in own for name, own in advice.fit.summary["findings"].items() if "no_" in name)


@pytest.mark.slow
def test_the_outlook_keeps_the_advised_quota_for_its_years(fitted):
    advice = hpcsdp.advise(fitted, years=3)
    np.testing.assert_allclose(advice.outlook["quota"][:, :3], advice.quota)
    assert np.ptp(advice.outlook["quota"][:, 3]) > 0.1 * advice.quota
    assert advice.outlook["b_over_bmsy"][2, 3] == pytest.approx(advice.consequences["advised"]["b_over_bmsy"], rel=0.1)


def test_the_five_percent_is_set_against_the_worst_year():
    scores = {"procedures": {"ices": {"risk": 0.048, "worst_year_risk": 0.084}}}
    assert none_survives({"none": scores}) == {"none": 0.084}
    scores["procedures"]["ours"] = {"risk": 0.033, "worst_year_risk": 0.049}
    assert not none_survives({"none": scores})


@pytest.mark.slow
def test_saved_advice_and_comparisons_are_exported_and_drawn_from_their_paths(advice, large):
    for name, record in {"advice": advice, "comparison": hpcsdp.compare(large, 100)}.items():
        record.save(f"{name}.h5")
        record.save(f"{name}.csv")
        cli("export", f"{name}.h5", "-o", f"{name}-again.csv")
        assert Path(f"{name}-again.csv").read_text() == Path(f"{name}.csv").read_text()
        assert hpcsdp.plot(f"{name}.h5").axes
    with pytest.raises(hpcsdp.InputError, match="is advice, not a fit"):
        hpcsdp.load_fit("advice.h5")


def test_advice_is_pickled_before_its_comparison_is_made(fitted):
    advice = hpcsdp.advise(fitted)
    assert "_in_the_model" not in vars(advice)
    assert pickle.loads(pickle.dumps(advice)).quota == advice.quota
