"""Seeded outputs of every way to simulate, through the public interface alone.

python tests/seeded.py           prints a hash of the bits of each, to compare two versions on one machine
python tests/seeded.py --write   pins them in data/seeded.json, after a change that is meant to move them
"""

import hashlib
import json
import sys
import tempfile
from dataclasses import asdict, is_dataclass
from functools import cache
from pathlib import Path

import numpy as np

import hpcsdp

PINNED = Path(__file__).parent / "data" / "seeded.json"
NOISY = {
    "grid.points": 41,
    "noise.growth.sigma": 0.2,
    "noise.measurement.sigma": 0.3,
    "noise.implementation.sigma": 0.1,
}
LIMITED = NOISY | {"quota_change.max_increase": 0.3, "time.horizon": 9, "time.scrap_value": 5}
THREE = {"prey": 0.5, "rival": 0.5, "predator": 0.7}
SMALL = {f"states.{name}.points": 7 for name in THREE} | {
    f"controls.{name}_share.points": 7 for name in ("prey", "rival")
}
SMALL["time.horizon"] = 6
REGIME = {"stock": 50_000, "productivity": 0.5}
REGIMES = {
    "states.stock.points": 21,
    "states.productivity.points": 5,
    "controls.share.points": 7,
    "time.discount_rate": 0.5,
}
SPECIFICATION = {
    "stocks": 4,
    "years": 4,
    "interim_catch": [5200, 5000],
    "truths": {"production": {"refit": False}, "ages": {"life_history": "ang3"}},
    "procedures": {"constant-catch": {}, "two-over-three": {}},
}


@cache
def solved(name):
    keys = {"one": NOISY, "limited": LIMITED}.get(name)
    return hpcsdp.solve(keys) if keys else hpcsdp.solve(name, REGIMES if name == "regimes" else SMALL)


@cache
def fitted():
    return hpcsdp.fit("simulated-stock", seed=1)


def managed(name, start, *years):
    manager, found = hpcsdp.Manager(solved(name), start, seed=3), []
    for surveys in years:
        found.append(manager.decide(**surveys))
        manager.learn(**({"catch": 20} if name == "one" else {}))
    return [found, manager.belief]


def swept(config, vary, **more):
    with tempfile.TemporaryDirectory() as folder:
        done = hpcsdp.sweep(config, vary, folder, value_of_information=True, **more)
    return [[row["value"] for row in done.summary], done.value_of_information]


def rule(prey, floor=0.3):
    return {"prey_share": 1 - floor / prey, "rival_share": 0.1}


def tried(**more):
    return hpcsdp.trial(
        {"mine": lambda seen: 0.9 * seen.catch[-1] * (seen.index.flat[-1] / seen.index.flat[-4]) ** 0.2},
        stocks=6,
        years=5,
        seed=2,
        **more,
    )


def series(record):
    return {name: own.values for name, own in sorted(record.to_xarray().data_vars.items())}


CASES = {
    "one stock's paths": lambda: series(hpcsdp.simulate(solved("one"), 80, years=6, replicates=9, seed=4)),
    "paths under limits": lambda: series(hpcsdp.simulate(solved("limited"), 80, last_quota=20, replicates=9)),
    "paths of a belief": lambda: series(hpcsdp.simulate(solved("one"), 80, history=True, years=6, replicates=9)),
    "paths of a function": lambda: series(
        hpcsdp.simulate(solved("one"), 80, last_quota=5, years=4, replicates=9, policy=lambda y, q: (y / 4 + q) / 2)
    ),
    "one stock's comparison": lambda: hpcsdp.compare(solved("one"), 80, seed=5).policies,
    "one stock's manager": lambda: managed("one", 80, {"measured": 90}, {"measured": None}, {"measured": 60}),
    "one stock's sweep": lambda: swept(NOISY, {"growth.r": [0.5, 1]}),
    "the check of a grid": lambda: [
        solved(name).summary[key] for name in ("species", "regimes") for key in ("simulated_value", "off_grid")
    ],
    "several states' paths": lambda: series(hpcsdp.simulate(solved("species"), THREE, replicates=30, seed=6)),
    "several states' evaluation": lambda: hpcsdp.evaluate(solved("species"), THREE, replicates=50),
    "a tuned rule": lambda: hpcsdp.compare(solved("species"), THREE, rules={"mine": rule}, replicates=50).policies,
    "paths of particles": lambda: series(hpcsdp.simulate(solved("surveyed"), THREE, history=True, replicates=9)),
    "a comparison of surveys": lambda: hpcsdp.compare(solved("surveyed"), THREE, replicates=20).policies,
    "a manager of particles": lambda: managed("surveyed", THREE, THREE, THREE | {"rival": None}),
    "a hidden state's paths": lambda: series(hpcsdp.simulate(solved("regimes"), REGIME, years=5, replicates=9)),
    "a hidden state's long run": lambda: hpcsdp.evaluate(solved("regimes"), REGIME, replicates=30),
    "a hidden state's comparison": lambda: hpcsdp.compare(solved("regimes"), REGIME, years=5, replicates=20).policies,
    "a hidden state's manager": lambda: managed("regimes", REGIME, {"stock": 50_000}, {"stock": 56_000}),
    "several states' sweep": lambda: swept(
        "species", {"parameters.predation": [0.2, 0.3]}, overrides=SMALL, start=THREE
    ),
    "a trial with ages": lambda: series(tried(stress="all")),
    "a trial on a fit": lambda: series(tried(fit=fitted(), stress="all")),
    "a trial of conditioned stocks": lambda: series(hpcsdp.trial(plan=SPECIFICATION | {"data": fitted()})),
    "the advice": lambda: hpcsdp.advise(fitted(), seed=1).policies,
}


def numbers(found):
    """Every number in a result, in order."""
    if is_dataclass(found):
        found = {key: own for key, own in asdict(found).items() if own is not None and own != {}}
    if isinstance(found, dict | list | tuple):
        return np.concatenate([[], *map(numbers, found.values() if isinstance(found, dict) else found)])
    return np.ravel(found).astype(float) if np.asarray(found).dtype.kind in "fiub" else np.zeros(0)


def pin(values):
    """The count of some numbers, and two sums that any change of them would move."""
    squashed = np.arcsinh(np.nan_to_num(values, nan=-7, posinf=9, neginf=-9))
    return [len(values), float(squashed.sum()), float(squashed @ np.cos(np.arange(len(values))))]


if __name__ == "__main__":
    outputs = {name: numbers(case()) for name, case in CASES.items()}
    for name, values in outputs.items():
        print(hashlib.sha256(values.tobytes()).hexdigest()[:12], len(values), name)
    if "--write" in sys.argv:
        PINNED.write_text(
            "{\n" + ",\n".join(f"{json.dumps(name)}: {pin(own)}" for name, own in outputs.items()) + "\n}\n"
        )
