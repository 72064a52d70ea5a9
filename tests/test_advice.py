"""From a fit to a quota, and its report."""

import html
import json
import os
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import hpcsdp
from hpcsdp.advice.draws import Posterior
from hpcsdp.numerals import figure_text
from hpcsdp.report.page import write_report
from stock_support import CATCH, COLUMNS, INDEX, real
from support import TWO_NODES, cli, error_of

ODD_NAME = '=1+1 </td><script>document.title="run"</script> $x^{$ 鱈'


@pytest.fixture(scope="module")
def advice(fitted):
    return hpcsdp.advise(fitted)


def followed(advice, paths=4000):
    """The table's profit, variability and worst risk, by a plain simulation in the user's units."""
    random, fit = np.random.default_rng(5), advice.fit
    which = random.integers(len(fit.draws.r), size=paths)
    r, K, sigma = (getattr(fit.draws, name)[which] for name in ("r", "K", "sigma"))
    stock, quotas, profit, risks = fit.stock[which, -1], [np.full(paths, CATCH[-1])], 0.0, []
    for year in range(600):
        survey = fit.draws.qK[which, 0] * stock / K * np.exp(fit.draws.tau[which, 0] * random.standard_normal(paths))
        column = np.minimum(np.rint(survey / advice.surveys[1]).astype(int), len(advice.surveys) - 1)
        quotas.append(advice.table[np.rint(quotas[-1] / advice.last_quotas[1]).astype(int), column])
        risks.append(np.mean(stock < 0.3 * (K / 2 + r * K / 4)))
        left = np.maximum(stock - quotas[-1], 0)
        profit += np.mean(stock - left) / 1.01**year
        stock = np.maximum(left + r * left * (1 - left / K), 0) * np.exp(
            sigma * random.standard_normal(paths) - sigma**2 / 2
        )
    return profit, np.abs(np.diff(quotas[:51], axis=0)).sum() / np.sum(quotas[1:51]), max(risks[:50])


@pytest.mark.xdist_group("advice")
class TestTheDefaultAdvice:
    def test_the_scores_are_those_of_a_plain_simulation(self, advice):
        profit, variability, risk = followed(advice)
        ours = advice.policies["this"]
        assert ours["true_profit"] == pytest.approx(profit, rel=0.02)
        assert ours["variability"] == pytest.approx(variability, abs=0.006)
        assert ours["worst_year_risk"] == pytest.approx(risk, abs=0.01)
        assert variability <= 0.15
        assert risk <= 0.05

    def test_it_beats_the_rules_and_says_by_how_much(self, advice):
        assert list(advice.policies) == ["this", "history", "constant-escapement", "constant-rate", "hockey-stick"]
        profits = {name: figures["true_profit"] for name, figures in advice.policies.items()}
        assert advice.gain == pytest.approx(profits["this"] / profits[advice.best_rule] - 1)
        assert advice.gain > 2 * advice.gain_error
        assert advice.policies["history"]["standard_error"] > 0

    def test_the_options(self, advice):
        draws, stock = advice.fit.draws, advice.fit.stock[:, -1]
        b_msy = draws.K / 2 + draws.msy
        ices = np.where(stock < 0.3 * b_msy, 0, draws.msy / b_msy * np.minimum(1, stock / (0.5 * b_msy)) * stock)
        expected = {"none": 0, "last-catch": CATCH[-1], "fmsy": np.median(draws.msy / b_msy * stock)}
        assert advice.options == pytest.approx(expected | {"ices": np.quantile(ices, 0.35)})
        assert advice.options["ices"] / 2 < advice.quota < 2 * advice.options["fmsy"]

    def test_the_report_in_a_browser(self, advice):
        if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
            pytest.skip("chromium is not installed")
        fit = replace(
            advice.fit, data=replace(advice.fit.data, name=ODD_NAME, index_names=(ODD_NAME,), notes=(ODD_NAME,))
        )
        write_report(
            replace(advice, fit=fit, survey_index=ODD_NAME, alerts=("Beware.",)), "a.html", ODD_NAME, force=False
        )
        source = Path("a.html").read_text()
        assert "<script" not in source
        assert all(address.startswith("data:") for address in re.findall(r'(?:src|href)="([^"]*)', source))

        # A frame of our own looks at the page, which has no script of its own and allows none.
        Path("frame.html").write_text(
            '<iframe src="a.html" width="700" onload="const d = this.contentDocument; document.body.textContent = '
            "JSON.stringify([d.title, [...d.images].map(i => i.naturalWidth), d.documentElement.scrollWidth, "
            'd.body.innerText])"></iframe>'
        )
        options = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        options += "--disable-component-update --disable-sync --allow-file-access-from-files --user-data-dir=profile"
        program = [browser, *options.split(), *["--no-sandbox"] * (os.geteuid() == 0)]
        dom = cli("--dump-dom", Path("frame.html").resolve().as_uri(), program=program).stdout
        title, widths, width, words = json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.S)[1]))
        assert title.endswith(ODD_NAME)
        assert len(widths) == 6
        assert min(widths) > 0
        assert width <= 700
        order = [
            "Beware.",
            f"is {figure_text(advice.quota)} ",
            "The options",
            "Reference points",
            "The policy as a table",
        ]
        assert sorted(order, key=words.index) == order
        cli("--print-to-pdf=a.pdf", Path("a.html").resolve().as_uri(), program=program)
        assert 5 <= len(re.findall(rb"/Type /Page\b", Path("a.pdf").read_bytes())) <= 9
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
        assert found["policies"]["this"]["variability"] == advice.policies["this"]["variability"]
        assert "hpcsdp advise kg.csv -o a.html" in Path("a.html").read_text()


def test_tuning_and_scoring_share_no_parameters(fitted):
    seen, unseen = Posterior(fitted, 0, None, np.random.default_rng(0)).halves()
    assert not set(seen.r) & set(unseen.r)
    assert min(len(seen.r), len(unseen.r)) > 900


@pytest.mark.slow
def test_a_low_survey_lowers_the_quota_within_the_users_limits(fitted):
    limits = {"quota_change.max_decrease": 0.3, "quota_change.max_increase": 0.1, "quota_change.allowance": 1}
    limits |= {"noise.implementation.sigma": 0.1}
    low, high = (hpcsdp.advise(fitted, survey=INDEX[-3:].mean() * times, overrides=limits) for times in (0.7, 1.5))
    assert 0.7 - 1e-9 <= low.quota / CATCH[-1] < high.quota / CATCH[-1] <= 1.1 + 1e-9
    assert low.options["fmsy"] < 0.8 * high.options["fmsy"]
    last, step = low.last_quotas[:, None], low.last_quotas[1] * (1 + 1e-9)
    assert (low.table - last <= np.maximum(0.1 * last * (1 + 1e-9), step)).all()
    assert (last - low.table <= np.maximum(0.3 * last * (1 + 1e-9), step)).all()


@pytest.mark.slow
def test_a_target_that_cannot_be_met_is_said_first(fit_file):
    printed = cli("advise", fit_file, "-o", "a.html", "--set", "risk.limit=45000").stdout
    assert printed.index("cannot be met") < printed.index("Advised quota")
    page = Path("a.html").read_text()
    assert page.index("cannot be met") < page.index("The advised quota")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["albacore", "hake"])
def test_real_stocks_meet_both_targets_and_beat_the_best_rule(name):
    advice = hpcsdp.advise(real(f"{name}.csv"))
    assert advice.policies["this"]["meets_targets"]
    assert advice.gain > 2 * advice.gain_error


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
