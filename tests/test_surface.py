"""What release 0.1.0 promised to users. Nothing may ever be removed from this file."""

import doctest
import inspect
import json
from dataclasses import fields

import pytest

import hpcsdp
from hpcsdp.config.keys import KEYS
from support import cli

ARGUMENTS = {  # those after the star are keywords
    "solve": "config overrides * comm output force checkpoint_every walltime",
    "evaluate": "result start * years below truth overrides config comm",
    "refine": "result start * config comm",
    "simulate": "result start * years replicates seed truth overrides config",
    "sweep": "config vary output * overrides value_of_information start force comm",
    "solve_mdp": "transition reward * states actions discount_rate horizon terminal tolerance max_iterations comm",
    "plot": "inputs output * kind labels title force",
    "export": "result path * by_year force",
    "load_config": "source overrides *",
    "load_result": "path *",
    "Matrices": "config overrides *",
}
EVALUATION = """start years below true_value promised_value extinction_probability below_probability
best_constant_escapement best_constant_value best_constant_extinction_probability best_constant_below_probability"""
ATTRIBUTES = {
    "Result": """config measured value quota escapement expected_escapement value_by_year quota_by_year status
        error_bound iterations residuals seconds ranks mpi_library version warnings refinement save""",
    "Refinement": "start true_value previous_true_value ceiling gain",
    "Evaluation": EVALUATION,
    "Simulation": "config seed stock measured quota catch profit discounted_profit save",
    "Solution": "value policy status error_bound iterations value_by_year policy_by_year",
    "Sweep": "summary value_of_information",
    "Matrices": "growth measurement implementation belief expected_profit transition next_stock",
    "Config": "grid growth noise profit time solver",
}
FLAGS = {
    "run": "--output --force --set --walltime --checkpoint-every --dry-run --ranks",
    "init": "--list",
    "show": "--json",
    "export": "--output --force --by-year",
    "plot": "--output --force --kind --label --title",
    "evaluate": "--start --config --truth --set --years --below --json",
    "simulate": "--start --config --truth --set --output --force --years --replicates --seed",
    "refine": "--start --config --output --force --json",
    "sweep": "--vary --output --force --set --walltime --checkpoint-every --value-of-information --start",
}
TABLES = {
    "grid": "max points scheme",
    **dict.fromkeys(["grid.stock", "grid.measured", "grid.harvest", "grid.quota"], "max points"),
    "growth": "model r K C function",
    **dict.fromkeys(["noise.growth", "noise.implementation"], "distribution sigma"),
    "noise.measurement": "distribution sigma belief",
    "profit": "price c0 c1 function",
    "time": "horizon discount_rate scrap_value scrap_threshold",
    "solver": "engine approximation tolerance max_iterations skip_tiles",
}
SHOWN = """kind policy status iterations error_bound seconds ranks points horizon harvest_starts measured quota
escapement expected_escapement value refinement warnings version mpi_library config"""


def test_names():
    assert {*ARGUMENTS, *ATTRIBUTES, "HpcsdpError", "InputError", "Stopped", "__version__"} <= set(hpcsdp.__all__)
    assert issubclass(hpcsdp.InputError, hpcsdp.HpcsdpError)
    assert issubclass(hpcsdp.InputError, ValueError)
    assert issubclass(hpcsdp.Stopped, hpcsdp.HpcsdpError)


@pytest.mark.parametrize("name", ARGUMENTS)
def test_arguments(name):
    positional, keywords = (part.split() for part in ARGUMENTS[name].split("*"))
    parameters = inspect.signature(getattr(hpcsdp, name)).parameters
    assert list(parameters)[: len(positional)] == positional
    assert set(keywords) <= set(parameters)
    required = {key for key, each in parameters.items() if each.default is each.empty and each.kind != each.VAR_KEYWORD}
    assert required <= set(positional)


@pytest.mark.parametrize("name", ATTRIBUTES)
def test_attributes(name):
    kind = getattr(hpcsdp, name)
    present = {*dir(kind), *(field.name for field in (fields(kind) if hasattr(kind, "__dataclass_fields__") else ()))}
    assert set(ATTRIBUTES[name].split()) <= present


def test_keys_and_defaults():
    assert {f"{table}.{key}" for table, keys in TABLES.items() for key in keys.split()} <= set(KEYS)
    config = hpcsdp.load_config({})
    assert (config.grid.max, config.grid.points, config.growth.K, config.time.discount_rate) == (200, 401, 100, 0.05)


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command):
    assert set(FLAGS[command].split()) <= set(cli(command, "--help").stdout.split())


def test_json(large):
    large.save("a.h5")
    assert set(SHOWN.split()) <= set(json.loads(cli("show", "a.h5", "--json").stdout))
    assert set(EVALUATION.split()) <= set(json.loads(cli("evaluate", "a.h5", "--start", 100, "--json").stdout))
    refined = json.loads(cli("refine", "a.h5", "--start", 100, "-o", "b.h5", "--json").stdout)
    assert set(SHOWN.split()) <= set(refined)
    assert set(ATTRIBUTES["Refinement"].split()) <= set(refined["refinement"])


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name in ("advise", "fit", "load_fit")))
        for name in hpcsdp.__all__
        if name != "__version__"
    ],
)
def test_each_public_function_has_an_example_that_runs(name):
    public = getattr(hpcsdp, name)
    runner = doctest.DocTestRunner()
    outcome = runner.run(doctest.DocTestParser().get_doctest(inspect.getdoc(public), {}, name, None, None))
    assert not outcome.failed
    assert outcome.attempted or inspect.isclass(public)
