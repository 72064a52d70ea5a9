"""The public interface has precise types, and its objects have useful reprs."""

import inspect
import subprocess
import sys
import typing
from pathlib import Path

import pytest

import hpcsdp
from support import ROOT

SCRIPT = """
from typing import assert_type

import hpcsdp

result = hpcsdp.solve("reed", {"grid.points": 101})
assert_type(result.quota_for(80), float)
assert_type(hpcsdp.evaluate(result, 100, years=10).true_value, float)
assert_type(hpcsdp.compare("a.h5", 100, rules={"mine": lambda y: y / 4}), hpcsdp.Comparison)
assert_type(hpcsdp.Manager(result, 100).decide(90), float)
loaded = hpcsdp.load_result("a.h5")
assert_type(loaded, hpcsdp.Result | hpcsdp.MultistateResult)
assert_type(hpcsdp.solve("species", output="a.h5"), hpcsdp.MultistateResult)
assert_type(hpcsdp.simulate(loaded, {"cod": 1.0}, years=5), hpcsdp.MultistateSimulation)
assert_type(hpcsdp.advise(hpcsdp.fit("stock.csv")).quota, float)
assert_type(hpcsdp.trial(plan="plan.toml"), hpcsdp.Trial)
result.qouta  # wrong
hpcsdp.evaluate(result, 100, yaers=10)  # wrong
hpcsdp.slove  # wrong
"""


@pytest.mark.slow
def test_mypy_understands_a_users_script_and_finds_its_slips():
    Path("script.py").write_text(SCRIPT)
    Path("mypy.ini").write_text(f"[mypy]\nmypy_path = {ROOT}\nignore_missing_imports = True\nfollow_imports = silent")
    done = subprocess.run([sys.executable, "-m", "mypy", "script.py"], capture_output=True, text=True, timeout=400)
    found = {int(line.split(":")[1]) for line in done.stdout.splitlines() if ": error:" in line}
    assert found == {n for n, line in enumerate(SCRIPT.splitlines(), 1) if line.endswith("# wrong")}, done.stdout


@pytest.mark.parametrize("name", [name for name in hpcsdp.__all__ if callable(getattr(hpcsdp, name))])
def test_nothing_public_returns_any_or_has_the_default_repr(name):
    found = getattr(hpcsdp, name)
    members = dict(inspect.getmembers(found)) if inspect.isclass(found) else {name: found}
    for key, own in members.items():
        own = getattr(own, "fget", getattr(own, "func", own))
        if not key.startswith("_") and inspect.isfunction(own) and own.__module__.startswith("hpcsdp"):
            assert own.__annotations__["return"] not in (typing.Any, "Any"), key
    assert found.__repr__ is not object.__repr__
