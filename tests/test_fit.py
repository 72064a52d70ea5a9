"""Fitting a stock: the likelihood, the posterior, the checks and the file."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import xarray

import hpcsdp
from hpcsdp.fitting.filtering import run_filter, sample_paths, smoothed_path
from hpcsdp.fitting.model import Model, Parameters, Units
from hpcsdp.fitting.priors import make_priors
from hpcsdp.fitting.sampling import Proposal, importance_sample
from hpcsdp.parallel.team import Team
from hpcsdp.stockdata.reading import Choices, read_stock
from particles import particle_filter
from stock_support import CATCH, COLUMNS, INDEX, YEAR, real
from support import TWO_NODES, cli, error_of

GAPPY = COLUMNS | {
    "index": np.where(np.arange(30) % 4 == 1, np.nan, INDEX),
    "late": np.where(YEAR > 2010, 7 * INDEX * np.exp(0.1 * np.sin(YEAR)), np.nan),
    "late_se": np.linspace(0.02, 0.3, 30),
}


def filtered(data, r, K, sigma, q, tau, copies=1):
    logs = np.log([r, r * K / 4, sigma, *(np.array(q) * K), *tau])
    parameters = Units.of(data).for_the_model(Parameters.from_logs(np.tile(logs, (copies, 1))))
    return run_filter(Model.of(data, make_priors(data.catch.mean(), None)), parameters)


@pytest.mark.parametrize(
    ("columns", "parameters"),
    [
        (COLUMNS, (0.4, 50_000, 0.06, [0.002], [0.15])),
        (COLUMNS, (0.5, 40_000, 0.3, [0.003], [0.05])),  # an index sharper than growth, and catches that few survive
        (GAPPY, (0.35, 60_000, 0.03, [0.0016, 0.011], [0.2, 0.1])),
    ],
)
def test_the_filter_agrees_with_particles(columns, parameters):
    data = read_stock([columns], Choices())
    expected, stocks = particle_filter(data.catch, data.index, data.standard_error, *parameters)
    found = filtered(data, *parameters)
    assert found.log_likelihood[0] == pytest.approx(expected, abs=0.08)
    last = found.surveyed[-1]
    assert parameters[1] * last.mass @ np.exp(last.log_p) == pytest.approx(stocks.mean(), rel=0.005)


def test_sampled_paths_average_to_the_smoothed_one():
    data, parameters = read_stock([GAPPY], Choices()), (0.4, 50_000, 0.1, [0.002, 0.014], [0.15, 0.1])
    uniform = np.random.default_rng(0).random((600, 31))
    paths = sample_paths(filtered(data, *parameters, copies=600), np.full(600, 0.1), uniform)
    smoothed = smoothed_path(filtered(data, *parameters), 0.1)
    np.testing.assert_allclose(np.log(paths).mean(axis=0), np.log(smoothed), atol=0.02)


def test_a_stock_that_cannot_survive_its_catches_has_no_likelihood():
    assert filtered(read_stock([COLUMNS], Choices()), 0.1, 5000, 0.02, [0.02], [0.15]).log_likelihood[0] == -np.inf


def test_the_sampler_recovers_a_known_distribution():
    """With no index and no catch the posterior is the prior, but for stocks that start too high to survive."""
    priors = make_priors(1.0, {"r": (0.3, 0.4), "initial": (0.8, 0.1)})
    model = Model(np.zeros(1), np.zeros((0, 2)), np.zeros((0, 2)), priors)
    sample = importance_sample(
        model, [Proposal(np.log([1.0, 3.0, 0.03]), 0.3 * np.eye(3))], np.random.default_rng(0), Team()
    )
    mean = sample.weights @ sample.logs
    np.testing.assert_allclose(mean, np.log([0.3, 1.0, 0.08]), atol=0.08)
    np.testing.assert_allclose(np.sqrt(sample.weights @ (sample.logs - mean) ** 2), [0.4, 1.0, 0.6], rtol=0.07)


@pytest.mark.parametrize(
    ("name", "parameters", "expected"),
    [
        ("albacore", (0.3, 250, 0.05, [0.25], [0.1]), 10.57713),
        ("hake", (0.4, 2800, 0.1, [4e-4], [0.1]), 13.50387),
        ("lobster", (0.07, 130000, 0.1, [2.5e-5], [0.2]), 5.80227),
    ],
)
def test_known_log_likelihoods(name, parameters, expected):
    data = read_stock([real(f"{name}.csv")], Choices())
    assert filtered(data, *parameters).log_likelihood[0] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "r", "K", "height"), [("albacore", 0.2821, 266.65, 13.297), ("hake", 0.3609, 2913.2, 18.048)]
)
def test_known_modes(name, r, K, height):
    mode = hpcsdp.fit(real(f"{name}.csv")).summary["mode"]
    assert (mode["r"], mode["K"]) == pytest.approx((r, K), rel=1e-3)
    assert mode["log_likelihood"] == pytest.approx(height, abs=1e-3)


def test_the_simulated_stocks_truth_is_found(fitted):
    found = fitted.summary
    for name, truth in {"msy": 5000, "r": 0.4, "K": 50_000, "sigma": 0.06}.items():
        assert found[name]["low"] < truth < found[name]["high"]
    assert found["msy"]["high"] < 2 * found["msy"]["low"]
    mode = found["mode"]
    data = fitted.data
    expected, _ = particle_filter(
        data.catch, data.index, data.standard_error, *(mode[k] for k in ("r", "K", "sigma", "q", "tau"))
    )
    assert mode["log_likelihood"] == pytest.approx(expected, abs=0.05)


@pytest.mark.slow
def test_units_and_the_order_of_rows_and_columns_change_nothing():
    first = hpcsdp.fit(GAPPY)
    changed = GAPPY | {"catch": CATCH * 907.185, "index": GAPPY["index"] / 3e4}
    second = hpcsdp.fit({name: changed[name][::-1] for name in reversed(changed)})
    np.testing.assert_allclose(second.draws.msy, first.draws.msy * 907.185, rtol=1e-12)
    np.testing.assert_array_equal(second.draws.tau[:, ::-1], first.draws.tau)
    np.testing.assert_array_equal(second.diagnostics.residuals[::-1], first.diagnostics.residuals)
    np.testing.assert_array_equal(second.depletion, first.depletion)


def test_the_same_fit_on_three_ranks_across_two_nodes(fitted):
    done = cli("fit", "simulated-stock", "-o", "a.h5", "--json", ranks=3, env=TWO_NODES)
    assert json.loads(done.stdout) == fitted.summary == hpcsdp.load_fit("a.h5").summary
    assert done.stderr.count('catch: "catch" in simulated-stock.csv') == 1


@pytest.mark.slow
def test_data_that_say_nothing_fail_their_checks_first():
    Path("a.csv").write_text("year,catch,index\n" + "".join(f"{2000 + n},100,{5 + n // 4 % 2}\n" for n in range(16)))
    lines = cli("fit", "a.csv", "--prior", "sigma=0.02,0.1").stdout.splitlines()
    failed = [line.split()[2] for line in lines if line.startswith("FAILED CHECK")]
    assert lines[0].startswith("FAILED CHECK")
    assert {"data_decide_msy:", "no_autocorrelation:"} <= set(failed)


@pytest.mark.slow
def test_a_peel_is_the_fit_of_the_shorter_series(fitted):
    shorter = hpcsdp.fit({name: values[:-3] for name, values in COLUMNS.items()}, priors={"msy": (CATCH.mean(), 1)})
    peels = fitted.diagnostics.peels
    np.testing.assert_allclose(peels[3, :-3], shorter.diagnostics.peels[0], rtol=0.003)
    rho = np.mean([peels[cut, -1 - cut] / peels[0, -1 - cut] - 1 for cut in range(1, 6)])
    assert fitted.summary["mohn_rho"]["b_over_bmsy"] == pytest.approx(rho)


def test_the_file_and_the_commands_that_take_it(fit_file, fitted):
    with xarray.open_dataset(fit_file, engine="h5netcdf") as data:
        assert data.b_over_bmsy.dims == ("draw", "year")
        assert data["index"].sel(series="index", year=1995) == INDEX[0]
        assert data.attrs["format_version"] == 2
    assert json.loads(cli("show", fit_file, "--json").stdout) == fitted.summary
    cli("export", fit_file, "-o", "a.csv")
    *_, last = csv.DictReader(Path("a.csv").read_text().splitlines())
    assert (last["year"], last["catch"]) == ("2025", "")
    assert float(last["b_over_bmsy_median"]) == pytest.approx(fitted.summary["b_over_bmsy"]["median"])
    Path("a.toml").write_text(cli("init", fit_file).stdout)
    assert pytest.approx(fitted.summary["K"]["median"], rel=1e-5) == hpcsdp.load_config("a.toml").growth.K
    assert "warning" not in cli("run", "a.toml").stderr
    assert hpcsdp.plot(fit_file, "a.png").axes[0].get_ylabel() == "Stock (B/B_MSY)"
    assert "is a fit, not a result" in error_of("evaluate", fit_file, "--start", 1)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--prior", "K=100,1"], "there are priors for r, msy"),
        (["--prior", "r=30,1"], "from 0.01 to 2"),
        (["--prior", "r=0.3"], "NAME=MEDIAN,SD"),
        (["--index", "cpue"], 'The columns are "catch", "index"'),
        (["-o", "fit.csv"], "let its name end in .h5"),
    ],
)
def test_bad_flags(words, message):
    assert message in error_of("fit", "simulated-stock", *words)
