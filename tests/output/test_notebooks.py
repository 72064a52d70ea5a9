"""Every result in a notebook, and the results fitting together."""

import csv
import json
import pickle
import sys
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import xarray
from matplotlib.figure import Figure

import hpcsdp
from browser import ODD_NAME
from references.dense import Dense
from references.dense_last_quota import DenseLastQuota
from references.known_answers import noisy
from support import cli

SMALL = noisy("uniform", 0.3, 41)
KINDS = {  # a column of its table, and the axes of one of its arrays
    "result": ("quota", "value_by_year", ("year", "last_quota", "measured")),
    "paths": ("catch", "stock", ("replicate", "year")),
    "comparison": ("true_value", "variability", ("policy",)),
    "fit": ("b_over_bmsy_median", "f_over_fmsy", ("draw", "year")),
    "advice": ("catch", "table", ("last_quota", "survey")),
    "trial": ("risk_error", "quota", ("stress", "procedure", "stock", "year")),
}


@pytest.fixture(scope="module")
def results(advice):
    solved = hpcsdp.solve(SMALL)
    fit = replace(advice.fit, data=replace(advice.fit.data, name=ODD_NAME, index_names=(ODD_NAME,)))
    return {
        "result": hpcsdp.solve(SMALL | {"quota_change.linear_cost": 0.1, "time.horizon": 3}),
        "paths": hpcsdp.simulate(solved, 50, replicates=20),
        "comparison": hpcsdp.compare(solved, 50),
        "fit": fit,
        "advice": replace(advice, fit=fit, urgent_alerts=(ODD_NAME,)),
        "trial": hpcsdp.trial({ODD_NAME: "two-over-three"}, stocks=4),
    }


@pytest.mark.xdist_group("advice")
@pytest.mark.parametrize("kind", KINDS)
class TestEveryResult:
    def test_its_reprs_are_short_and_keep_names_as_text(self, results, kind):
        words, page = repr(results[kind]), ElementTree.fromstring(results[kind]._repr_html_())
        assert len(words) < 200
        assert words.startswith(f"<hpcsdp.{type(results[kind]).__name__}")
        assert {each.tag for each in page.iter()} <= {
            "div",
            "p",
            "b",
            "span",
            "table",
            "thead",
            "tbody",
            "tr",
            "th",
            "td",
        }
        assert (ODD_NAME in "".join(page.itertext())) == (kind in ("fit", "advice", "trial"))

    def test_its_frame_is_the_table_that_it_exports(self, results, kind):
        frame, column = results[kind].to_frame(), KINDS[kind][0]
        hpcsdp.export(results[kind], "a.csv")
        header, *rows = csv.reader(Path("a.csv").read_text().splitlines())
        assert [name.removeprefix("'") for name in header] == list(frame.columns)
        assert [float(row[header.index(column)]) for row in rows] == frame[column].tolist()
        assert not any(cell.startswith("=") for row in (header, *rows) for cell in row)

    def test_its_dataset_is_what_it_saves(self, results, kind):
        _, name, axes = KINDS[kind]
        results[kind].save("a.h5")
        with xarray.open_dataset("a.h5", engine="h5netcdf") as saved:
            xarray.testing.assert_equal(results[kind].to_xarray()[name], saved[name].load())
            assert saved[name].dims == axes
        with pytest.raises(hpcsdp.InputError, match=r"exists already.*force=True"):
            results[kind].save("a.h5")

    def test_it_is_drawn_inline_or_on_the_users_axes(self, results, kind):
        assert hpcsdp.plot(results[kind])._repr_png_().startswith(b"\x89PNG")
        left, right = (figure := Figure()).subplots(1, 2)
        assert hpcsdp.plot(results[kind], ax=right, title="Mine") is figure
        assert (figure.axes, left.has_data(), right.has_data(), right.get_title()) == (
            [left, right],
            False,
            True,
            "Mine",
        )


@pytest.mark.xdist_group("advice")
def test_other_forms_of_saving(results, monkeypatch):
    for name in ("a.json", "a.h5"):
        results["advice"].save(name)
    assert json.loads(Path("a.json").read_text()) == json.loads(cli("show", "a.h5", "--json").stdout)
    with pytest.raises(hpcsdp.InputError, match="a Fit has no report"):
        results["fit"].save("a.html")
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(hpcsdp.HpcsdpError, match="pip install pandas"):
        results["fit"].to_frame()


def test_a_trial_saves_its_report_when_it_is_new_loaded_or_unpickled():
    new = hpcsdp.trial(procedures=["ices"], stocks=2, years=2, output="a.h5")
    for number, trial in enumerate([new, hpcsdp.load_trial("a.h5"), pickle.loads(pickle.dumps(new))]):
        trial.save(page := Path(f"{number}.html"))
        assert "hpcsdp.Trial.save(" in page.read_text()


def test_a_fit_goes_into_solve_and_trial(fitted):
    solved = hpcsdp.solve(fitted, {"grid.points": 101})
    assert pytest.approx(fitted.summary["K"]["median"], rel=0.1) == solved.config.growth.K
    assert hpcsdp.trial(fitted, stocks=1, years=1).truth == "draws of the fit of simulated-stock"


def test_a_function_of_the_survey_is_a_policy():
    solved, model = hpcsdp.solve(SMALL), Dense(SMALL)
    expected = np.interp(100, model.x, model.true_value(0.37 * np.maximum(model.y - 20, 0)))
    for rule in (lambda y: 0.37 * np.maximum(y - 20, 0), lambda y: 0.37 * (y - 20) if y > 20 else 0):
        assert hpcsdp.evaluate(solved, 100, policy=rule).true_value == pytest.approx(expected)
        paths = hpcsdp.simulate(solved, 100, policy=rule, replicates=5)
        np.testing.assert_allclose(paths.quota, 0.37 * np.maximum(paths.measured - 20, 0))


@pytest.mark.parametrize("costs", [{}, {"quota_change.quadratic_cost": 0.02}])
def test_a_function_of_the_last_quota_is_a_policy(costs):
    def stepwise(measured, last_quota):
        return 5 * round((0.5 * last_quota + 0.15 * measured) / 5)

    solved, model = hpcsdp.solve(SMALL | costs), DenseLastQuota(SMALL | costs)
    found = hpcsdp.evaluate(solved, 100, last_quota=20, policy=stepwise)
    expected = model.figures(np.vectorize(stepwise)(model.y, model.q[:, None]), 100, 20, 50)
    assert (found.true_value, found.true_profit, found.variability) == pytest.approx(expected[:3])
    paths = hpcsdp.simulate(solved, 100, last_quota=20, policy=stepwise, replicates=1, years=2)
    assert paths.quota[0, 1] == stepwise(paths.measured[0, 1], paths.quota[0, 0])


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda y: y - 50, r"policy\(.*\) is -.*no quota"),
        (lambda y: y.size / 0, "policy raised ZeroDivisionError"),
        (lambda y, last: last, "give that with last_quota"),
        ("ices", "policy must be a function"),
    ],
)
@pytest.mark.parametrize("follow", [hpcsdp.evaluate, hpcsdp.simulate])
def test_bad_policies(large, follow, policy, message):
    with pytest.raises(hpcsdp.InputError, match=message):
        follow(large, 60, policy=policy)
