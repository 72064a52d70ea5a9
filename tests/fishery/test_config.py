"""Configurations as people write and save them."""

import tomllib
from functools import reduce
from pathlib import Path

import h5py
import numpy as np
import pytest

import hpcsdp
from hpcsdp.fishery.config.examples import EXAMPLES
from hpcsdp.fishery.config.keys import KEYS
from hpcsdp.fishery.config.write import to_toml
from hpcsdp.runtime.parallel.stopping import parse_walltime
from hpcsdp.runtime.storage.toml_text import dotted
from references.dense import Dense
from support import ROOT, assert_solves

TEXT = '# morue, côte nord\n[grid]\npoints = 1e4\n[noise.growth]\ndistribution = "Uniform"\nsigma = 0.25\n'


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "latin-1"])
def test_files_as_saved(encoding, newline):
    Path("a.toml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert hpcsdp.load_config("a.toml") == hpcsdp.load_config({"grid.points": 10_000, "noise.growth.sigma": 0.25})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[growth]\nK = nan", ["growth.K = nan", "above 0"]),
        ("[growth]\nK = -5", ["growth.K = -5", "above 0"]),
        ("[profit]\nprice = inf", ["profit.price = inf", "finite"]),
        ("[noise.growth]\nsigma = 1.5", ["noise.growth.sigma = 1.5", "from 0 to 1"]),
        ("[noise.growth]\nsigma = true", ["noise.growth.sigma = true"]),
        ('[noise.growth]\nsigma = "0.5"', ["without quotes"]),
        ("[noise.growth]\nsgima = 0.5", ["noise.growth.sgima", "Did you mean noise.growth.sigma?"]),
        ("[noise.measurment]\nsigma = 0.5", ["Did you mean noise.measurement.sigma?"]),
        ("[nosie.growth]", ["[nosie.growth]", "Did you mean noise.growth?"]),
        ("discount_rate = 0.1", ["Did you mean time.discount_rate?"]),
        ("[growth]\nk = 3", ["Did you mean growth.K?"]),
        ("grid = 5", ["grid is a table"]),
        ('[noise.growth]\ndistribution = "additive-uniform"', ['"uniform" or "lognormal"']),
        ('[growth]\nmodel = "rickers"', ["Did you mean ricker?"]),
        ('[growth]\nmodel = "allee"', ["growth.C"]),
        ('[growth]\nfunction = "mine.py"', ['"module:name"']),
        ("[grid]\npoints = 1", ["grid.points = 1", "from 2 to 10,000,001"]),
        ("[grid]\npoints = 100.5", ["100.5", "whole number"]),
        ("[grid.quota]\npoints = 1e300", ["grid.quota.points", "10,000,001"]),
        ("[time]\nhorizon = 1000000", ["100,000"]),
        ("[time]\ndiscount_rate = 0", ["time.discount_rate = 0", "infinite"]),
        ('grid.scheme = "midpoint"\nnoise.growth = {distribution = "gamma", sigma = 2}', ["infinite at 0"]),
        ("[grid]\n\nmax = ", ["line 3"]),
        ("[grid]\nscheme = linear", ["line 2", "quotes"]),
        ("[grid]\nscheme = “linear”", ["line 2", "straight quotes"]),
        ("[growth]\nr = 0,5", ["line 2", "decimal point"]),
    ],
)
def test_bad_input_names_its_cause(text, words):
    Path("a.toml").write_text(text)
    with pytest.raises(hpcsdp.InputError) as caught:
        hpcsdp.load_config("a.toml")
    assert [word for word in words if word not in str(caught.value)] == []


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.parametrize("commented", [False, True])
def test_written_configurations_read_back(name, commented):
    config = hpcsdp.load_config(name, {"grid.quota.points": np.int64(7), "time.scrap_value": 1e-7})
    assert hpcsdp.load_config(tomllib.loads(to_toml(config, commented=commented))) == config


def test_an_empty_file_is_not_solved_in_silence(caplog):
    Path("a.toml").touch()
    assert hpcsdp.load_config("a.toml") == hpcsdp.load_config({})
    assert "sets no key" in caplog.text


def test_every_key_is_in_the_manual():
    manual = (Path(__file__).parents[2] / "docs" / "configuration.md").read_text()
    assert [key for key in KEYS if f"`{key.rpartition('.')[2]}`" not in manual] == []


def test_too_many_years_for_the_memory_is_refused_at_once():
    with pytest.raises(hpcsdp.InputError, match=r"time.horizon shorter"):
        hpcsdp.solve({"grid.points": 2_000_001, "time.horizon": 100_000})


def test_own_functions_by_name_beside_the_configuration():
    Path("study").mkdir()
    Path("study/own_fishery.py").write_text(
        "import numpy as np\ndef grow(s): return 2.2 * s / (1 + s / 70) - 1\n"
        "def earn(x, h): return np.minimum(x, h) * (2 - 10 / x)\n"  # NaN at 0, where it is never called
    )
    Path("study/a.toml").write_text('growth.function = "own_fishery:grow"\nprofit.function = "own_fishery:earn"')
    settings = {"grid.points": 61, "noise.growth.sigma": 0.2, "noise.implementation.sigma": 0.2}
    own = {
        "growth.function": lambda s: 2.2 * s / (1 + s / 70) - 1,
        "profit.function": lambda x, h: np.minimum(x, h) * (2 - 10 / x),
    }
    for result in hpcsdp.solve("study/a.toml", settings), hpcsdp.solve(settings | own, {"solver.engine": "assembled"}):
        assert_solves(result, Dense(settings | own))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda s: np.sqrt(s - 50), "returned NaN at escapement = 0"),
        (lambda s: s[1:], r"returned shape \(\d+,\) .* for arrays of shape"),
        (lambda s: None, "returned shape"),
        (lambda s: s if s > 1 else 0, "raised ValueError.*numpy arrays"),
        (lambda: 1, "raised TypeError"),
        ("no_such_module:f", "cannot be loaded: ModuleNotFoundError"),
        ("math:pi", "not a function"),
    ],
)
def test_bad_functions(function, message):
    with pytest.raises(hpcsdp.InputError, match=f"growth.function = .*{message}"):
        hpcsdp.solve({"growth.function": function})


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("5", 300),
        ("5:30", 330),
        ("1:02:03", 3723),
        ("2-3", 183_600),
        ("1-0:30", 88_200),
        ("1-0:0:5", 86_405),
        ("0", np.inf),
    ],
)
def test_slurm_time_formats(text, seconds):
    assert parse_walltime(text) == seconds


def test_any_names_and_values_are_written_as_toml_that_reads_back():
    tables = {"a b": {"côte.nord": 'x"\\\n\x7f', "none": {}}, "list": [1, -np.inf, [True], {"$": 1e-300}]}
    assert tomllib.loads(dotted(tables | {"unused": {}})) == tables
    assert dotted({"rule": {"function": len}}) == 'rule.function = "<len>"\n'


@pytest.mark.parametrize("name", ["1/finite", "2/infinite", "4/extinct", "4/market", "4/trial", "4/solution"])
def test_stored_settings_are_written_again_with_the_same_bytes(name):
    with h5py.File(ROOT / f"tests/data/format-{name}.h5") as file:
        stored = file.attrs["config"]
    tables = tomllib.loads(stored)
    assert (to_toml(hpcsdp.load_config(tables)) if "grid" in tables else dotted(tables)) == stored


DEEP = ".".join("a" * 3000)


@pytest.mark.parametrize("command", ["run", "trial"])
@pytest.mark.parametrize("text", [f"{DEEP} = 1", f"[{DEEP}]", "a = " + "[" * 3000, "a = " + "{a = " * 3000], ids=len)
def test_a_file_that_is_nested_too_deeply(command, text):
    Path("a.toml").write_text(text)
    with pytest.raises(hpcsdp.InputError, match=r"a\.toml is nested too deeply"):
        hpcsdp.solve("a.toml") if command == "run" else hpcsdp.trial(plan="a.toml")


def test_keys_from_python_that_are_nested_too_deeply():
    endless = {}
    endless["states"] = endless
    for keys in (endless, {f"states.{DEEP}": 1}, {"grid.points": reduce(lambda inner, _: [inner], range(3000), 1)}):
        for call, *before in [(hpcsdp.solve,), (hpcsdp.solve, "reed"), (hpcsdp.solve, "market"), (hpcsdp.load_config,)]:
            with pytest.raises(hpcsdp.InputError, match="nested too deeply"):
                call(*before, keys)
        with pytest.raises(hpcsdp.InputError, match="nested too deeply"):
            hpcsdp.trial(plan={"procedures": {"a": keys}})
