"""From a fit to a quota, and its report."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator

import hpcsdp
from browser import ODD_NAME, chromium, seen_in_a_browser
from hpcsdp.cli.commands.advise import advice_text
from hpcsdp.management.advice.evidence import EVIDENCE, recipe
from hpcsdp.management.advice.in_the_model import rule_does_as_well
from hpcsdp.management.procedures.adviser import Adviser, tuned
from hpcsdp.management.procedures.control_rules import ices_quota
from hpcsdp.management.trials.titles import statistic_text
from hpcsdp.output.report.pages import write_advice_report
from hpcsdp.runtime.numerals import figure_within
from references.dense_advice import advised_quotas
from stock_support import CATCH, COLUMNS, INDEX, TABLES, YEAR, real
from support import ROOT, TWO_NODES, cli, error_of


def followed(advice, paths=4000):
    """The table's profit, variability and worst risk, by a plain simulation in the user's units."""
    random, fit = np.random.default_rng(5), advice.fit
    which = random.integers(len(fit.draws.r), size=paths)
    r, K, n, sigma, b_msy = (getattr(fit.draws, name)[which] for name in ("r", "K", "shape", "sigma", "b_msy"))
    stock, quotas, profit, risks = fit.stock[which, -1], [np.full(paths, CATCH[-1])], 0.0, []
    table = RegularGridInterpolator((advice.last_quotas, advice.surveys), advice.table)
    for year in range(600):
        survey = fit.draws.qK[which, 0] * stock / K * np.exp(fit.draws.tau[which, 0] * random.standard_normal(paths))
        quotas.append(table((quotas[-1], np.minimum(survey, advice.surveys[-1]))))
        risks.append(np.mean(stock < 0.3 * b_msy))
        left = np.maximum(stock - quotas[-1], 1e-9)
        profit += np.mean(stock - left) / 1.01**year
        noise = np.exp(sigma * random.standard_normal(paths) - sigma**2 / 2)
        stock = noise * np.maximum(left + r * left * (1 - (left / K) ** (n - 1)) / (n - 1), 0)
    return profit, np.abs(np.diff(quotas[:51], axis=0)).sum() / np.sum(quotas[1:51]), max(risks[:50])


@pytest.mark.xdist_group("advice")
class TestTheDefaultAdvice:
    def test_the_quota_is_that_of_a_dense_calculation(self, advice):
        lasts, adviser = [CATCH[-1], 0, 2500, 4000], Adviser.of(tuned()["advice"])
        expected = advised_quotas(advice.fit, lasts)
        assert [advice.quota, *(adviser(advice.fit.belief, last) for last in lasts[1:])] == pytest.approx(
            expected, rel=0.01
        )
        assert expected[1] < 0.9 * expected[2] < 0.9**2 * advice.options["fmsy"]

    def test_it_is_not_overfishing(self, advice):
        assert advice.quota <= advice.options["fmsy"]
        assert advice.consequences["advised"]["f_over_fmsy"] <= 1 + 1e-6

    def test_the_procedure_gives_the_same_quota(self, advice):
        seen = hpcsdp.Observed(YEAR, CATCH, INDEX, CATCH[-1])
        assert hpcsdp.procedure("advice")(seen) == pytest.approx(advice.quota, rel=0.05)
        assert hpcsdp.procedure("ices")(seen) == pytest.approx(advice.options["ices"], rel=0.05)

    def test_the_scores_in_the_model_are_those_of_a_plain_simulation(self, advice):
        profit, variability, risk = followed(advice)
        ours = advice.policies["this"]
        assert ours["true_profit"] == pytest.approx(profit, rel=0.02)
        assert ours["variability"] == pytest.approx(variability, abs=0.006)
        assert ours["worst_year_risk"] == pytest.approx(risk, abs=0.01)
        assert list(advice.policies) == ["this", "history", "constant-escapement", "constant-rate", "hockey-stick"]
        assert advice.gain == pytest.approx(ours["true_profit"] / advice.policies[advice.best_rule]["true_profit"] - 1)

    def test_the_options(self, advice):
        catches = advice.fit.draws.f_msy * advice.fit.stock[:, -1]
        expected = {"none": 0, "last-catch": CATCH[-1], "fmsy": np.median(catches), "ices": np.quantile(catches, 0.35)}
        assert advice.options == pytest.approx(expected)

    def test_a_better_survey_never_lowers_the_next_quota(self, advice):
        surveys, quotas = ([row[name] for row in advice.next_quotas] for name in ("survey", "quota"))
        assert surveys[0] < INDEX[-3:].mean() < surveys[-1]
        assert quotas == sorted(quotas)
        assert quotas[0] < 0.9 * advice.quota <= quotas[-1]

    @pytest.mark.slow
    def test_the_report_in_a_browser(self, advice):
        data = replace(advice.fit.data, name=ODD_NAME, index_names=(ODD_NAME,), notes=(ODD_NAME,))
        fit = replace(advice.fit, data=data, priors=advice.fit.priors | {f"tau:{ODD_NAME}": advice.fit.priors["tau"]})
        odd = replace(advice, fit=fit, survey_index=ODD_NAME, urgent_alerts=("Beware.",))
        write_advice_report(odd, "a.html", ODD_NAME, force=False)
        title, pictures, words = seen_in_a_browser("a.html")
        assert (title.endswith(ODD_NAME), pictures) == (True, 6)
        order = ["Beware.", f"is {advice.published} ", "The ICES rule gives", "The stock's history", "the next survey"]
        order += [
            "Reference points",
            "from a stored trial",
            "hpcsdp trial fit.h5",
            "Beside tuned harvest control rules",
        ]
        order += ["How the data were read", "as they were understood"]
        assert sorted(order, key=words.index) == order
        chromium("--print-to-pdf=a.pdf", Path("a.html").resolve().as_uri())
        assert 5 <= len(re.findall(rb"/Type /Page\b", Path("a.pdf").read_bytes())) <= 11
        hpcsdp.export(fit, "a.csv")
        assert "'=1+1" in Path("a.csv").read_text()

    @pytest.mark.slow
    def test_other_units_two_nodes_and_data_in_place_of_a_fit_give_the_same_advice(self, advice):
        rows = "".join(
            f"{y:.0f},{c * 1000},{i / 7!r}\n" for y, c, i in np.transpose(list(COLUMNS.values())).tolist()[::-1]
        )
        Path("kg.csv").write_text("year,catch,index\n" + rows)
        found = json.loads(cli("advise", "kg.csv", "-o", "a.html", "--json", ranks=2, env=TWO_NODES).stdout)
        assert found["quota"] == pytest.approx(1000 * advice.quota, rel=1e-9)
        assert found["policies"]["this"]["variability"] == pytest.approx(advice.policies["this"]["variability"])
        assert "hpcsdp advise kg.csv -o a.html" in Path("a.html").read_text()

    @pytest.mark.slow
    def test_the_targets_steer_it(self, advice):
        usual, steady = (hpcsdp.advise(advice.fit, last_quota=2000, max_variability=most) for most in (0.15, 0.05))
        assert 2000 <= steady.quota < 0.9 * usual.quota
        assert steady.policies["this"]["variability"] < 0.7 * usual.policies["this"]["variability"]
        safe = hpcsdp.advise(advice.fit, max_risk=0.002)
        assert safe.quota < 0.95 * advice.quota
        assert (advice.trial["as_tried"], safe.trial["as_tried"]) == (True, False)

    @pytest.mark.slow
    def test_an_interim_year_several_years_and_a_percentile(self, advice):
        words = "--interim-catch 9000 --last-quota 5000 --years 3 --percentile 15 --json -o a.html"
        found = json.loads(cli("advise", "simulated-stock", *words.split()).stdout)
        assert (found["year"], found["years"], found["last_quota"], found["next_quotas"][0]["year"]) == (
            2026,
            3,
            5000,
            2028,
        )
        assert found["options"]["fmsy"] < 0.9 * advice.options["fmsy"]
        assert found["options"]["ices"] < 0.8 * found["options"]["fmsy"]
        assert found["options"]["last-quota"] == 5000
        assert "each year of 2026–2028" in Path("a.html").read_text()
        same = hpcsdp.advise(advice.fit, interim_catch="same-f")
        assert same.interim_catch == pytest.approx(np.median(advice.fit.rate[:, -1] * advice.fit.stock[:, -1]))


@pytest.mark.parametrize(("status", "share"), [(0.29, 0.0), (0.31, 0.62), (0.45, 0.9), (0.7, 1.0)])
def test_the_ices_rule_reads_the_median_status(fitted, status, share):
    belief = fitted.belief._replace(stock=fitted.stock[:, -1] * status / np.median(fitted.b_over_bmsy[:, -1]))
    assert ices_quota(belief) == pytest.approx(share * np.quantile(belief.stock * fitted.draws.f_msy, 0.35))


@pytest.mark.parametrize(
    ("interim_catch", "like"), [([], "from 0.7 to 1.2"), ([9000] * 2, "under 0.7"), ([0] * 4, "over 1.2")]
)
def test_the_advice_quotes_the_stored_stocks_of_a_like_status(fitted, interim_catch, like):
    advice = hpcsdp.advise(fitted, interim_catch=interim_catch)
    assert like == ("under 0.7", "from 0.7 to 1.2", "over 1.2")[np.digitize(advice.status["b_over_bmsy"], [0.7, 1.2])]
    stored, printed = json.loads(EVIDENCE.read_text())["by_likeness"][f"{like} of B_MSY"], advice_text(advice)
    assert f"on {stored['stocks']:,} age-structured stocks that were also put {like} of B_MSY" in printed
    assert statistic_text(stored["procedures"]["advice"], "catch") in printed


def test_the_stored_trial_is_of_this_procedure_and_this_fit():
    stored = json.loads(EVIDENCE.read_text())
    assert stored["made_by"] == recipe()
    again = hpcsdp.trial(list(stored["first_quotas"]), stocks=4, years=3, seed=stored["seed"])
    np.testing.assert_allclose(again.quota[0], list(stored["first_quotas"].values()), rtol=1e-3, atol=1e-5)


@pytest.mark.slow
def test_the_advice_is_steadier_than_the_ices_rule_on_fresh_stocks():
    ours, ices = hpcsdp.trial(stocks=58, seed=77).procedures.values()
    assert ours["variability"] < 0.75 * ices["variability"]
    assert ours["catch"] > 0.95 * ices["catch"]
    assert ours["risk"] < ices["risk"]


@pytest.mark.slow
def test_the_stock_is_not_staked_on_one_of_two_stories():
    advice = hpcsdp.advise(TABLES / "boom_full.csv")
    assert advice.quota < 2 * advice.last_quota
    assert any("two different states" in alert for alert in advice.alerts)


def test_a_rule_that_does_better_is_said_to():
    assert "does better, by 10.0%" in rule_does_as_well("hockey-stick", -1 / 11, 0.001)[0]
    assert "does as well" in rule_does_as_well("hockey-stick", -0.001, 0.001)[0]
    assert rule_does_as_well("hockey-stick", 0.02, 0.001) == []


@pytest.mark.slow
def test_the_users_limits_hold_for_the_published_figure(fitted):
    limits = {"quota_change.max_decrease": 0.2, "quota_change.max_increase": 0.1, "noise.implementation.sigma": 0.1}
    rise, cut = (hpcsdp.advise(fitted, last_quota=last, overrides=limits) for last in (1143, 7143))
    assert (rise.quota, cut.quota) == pytest.approx((1.1 * 1143, 0.8 * 7143))
    assert (rise.published, cut.published) == ("1,250", "5,714.4")
    assert any("overfishing" in alert for alert in cut.alerts)
    last = rise.last_quotas[1:, None]
    assert (np.abs(rise.table[1:] / last - 0.95) <= 0.15 + 1e-9).all()


@given(st.floats(1e-3, 1e9), st.sampled_from([0, 1e-7, 1e-3, 0.5]), st.sampled_from([0, 1e-7, 1e-3, 0.5]))
def test_a_published_figure_is_never_rounded_across_a_limit(quota, below, above):
    published = float(figure_within(quota, quota * (1 - below), quota * (1 + above)).replace(",", ""))
    assert -below - 1e-12 <= published / quota - 1 <= above + 1e-12
    assert published == pytest.approx(quota, rel=0.01)


@pytest.mark.slow
def test_a_low_survey_lowers_the_quota(fitted):
    low, high = (hpcsdp.advise(fitted, survey=INDEX[-3:].mean() * times) for times in (0.6, 1.3))
    assert low.quota < 0.8 * high.quota


@pytest.mark.slow
def test_a_target_that_cannot_be_met_is_said_first(fit_file):
    printed = cli("advise", fit_file, "-o", "a.html", "--set", "risk.limit=45000").stdout
    assert printed.index("cannot be met") < printed.index("Advised quota")
    page = Path("a.html").read_text()
    assert page.index("cannot be met") < page.index("The advised quota")


@pytest.mark.slow
@pytest.mark.parametrize(
    "data", [ROOT / "tests/data/format-2/fit.h5", TABLES / "effort_only.csv", TABLES / "catch_unknown.csv"]
)
def test_an_older_fit_and_unusual_data_get_their_reports(data):
    advice = hpcsdp.advise(data, "a.html")
    assert 0 < advice.quota <= advice.options["fmsy"]
    assert advice.trial["as_tried"] == (advice.fit.model != "basic")
    assert f'"quota">{advice.published}<' in Path("a.html").read_text()


@pytest.mark.slow
def test_the_ices_rule_for_lobster():
    assert hpcsdp.advise(real("lobster.csv"), model="basic").options["ices"] == pytest.approx(620, rel=0.1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"max_risk": 5}, "so 5% is 0.05"),
        ({"survey": 1e6}, "must be in the index's own units"),
        ({"survey": -1}, "survey -1 is not allowed"),
        ({"survey_index": "x"}, 'the indices are "index"'),
        ({"overrides": {"growth.r": 1}}, "cannot change growth.r"),
        ({"overrides": {"quota_change.linear_cost": -1}}, "quota_change.linear_cost"),
        ({"overrides": {"grid.quota.max": 10}}, "at least the last catch"),
        ({"priors": {"r": (0.3, 1)}}, "a finished fit"),
        ({"years": 9}, "years 9 is not allowed"),
        ({"percentile": 0.35}, "so the 35th is 35"),
        ({"interim_catch": "same"}, "interim_catch"),
        ({"last_quota": -1}, "last_quota -1 is not allowed"),
        ({"output": "a.pdf"}, "must end in .html"),
    ],
)
def test_bad_requests(fitted, arguments, message):
    with pytest.raises(hpcsdp.InputError, match=message):
        hpcsdp.advise(fitted, **arguments)


def test_an_existing_report_is_kept():
    Path("a.html").write_text("mine")
    assert "exists already" in error_of("advise", "simulated-stock", "-o", "a.html")
    assert Path("a.html").read_text() == "mine"
