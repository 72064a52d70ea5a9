"""Compare the memory that `run --dry-run` estimates with measured peaks, over seeded random models with several states.

    python -m tools.validation.memory FIRST_SEED COUNT

Each model is solved in a process of its own, under a limit on its address space. The peak is the largest resident set.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

MIB = 1 << 20
ADDRESS_SPACE = 3 << 30
"""Limit on each process, so that a bad estimate cannot exhaust the machine."""
LEAST_MIB, MOST_MIB, MOST_SECONDS = 220, 1200, 10
"""Range of estimates for which a model is solved. Under it, the interpreter's own memory would hide any error."""
KINDS = ("noise", "shared shocks", "profit shocks", "controls", "hidden", "measurement", "years", "next reads control")
KINDS += ("little discounting",)
_COMMAND = "import sys; from hpcsdp.cli import main; sys.exit(main(sys.argv[1:]))"
_WITHOUT_NUMBA = "import sys; sys.modules['numba'] = None; "


class Case(NamedTuple):
    """A model's dotted keys, the source of its functions, and whether Numba may be used."""

    keys: dict[str, Any]
    source: str
    numba: bool


def random_case(seed: int, scale: float) -> Case:
    """Return a seed's model. It always has the feature of its kind, and has each other one by chance.

    The `scale` multiplies its numbers of states and of choices, and changes nothing else.
    """
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    has = {name: name == kind or random.random() < 0.25 for name in KINDS}
    has["years"] &= kind != "little discounting"
    has["hidden"] &= kind != "measurement"
    has["measurement"] &= not has["hidden"]
    states = [f"x{k}" for k in range(random.integers(1, 6 if kind == "noise" else 4))]
    controls = [f"u{k}" for k in range(random.integers(2, 5) if has["controls"] else 1)]
    points = max(round((scale * 10 ** random.uniform(2.5, 4)) ** (1 / len(states))), 3)
    choices = 10 ** random.uniform(2, 3.5) * scale**0.3 if has["controls"] else random.uniform(3, 30)
    keys: dict[str, Any] = {"solver.max_iterations": 14, "solver.tolerance": 1e-3, "time.discount_rate": 0.3}
    if has["little discounting"]:  # the solve then goes on long enough for policy iteration to take over
        keys |= {"solver.max_iterations": 16, "solver.tolerance": 1e-8, "time.discount_rate": 0.001}
    source, step = [], 0.02 if has["little discounting"] else 1

    def function(name: str, reads: list[str], body: str) -> str:
        source.append(f"def {name}({', '.join(dict.fromkeys(reads))}):\n    return {body}\n")
        return f"random_model:{name}"

    def noise(key: str) -> None:
        keys[f"{key}.distribution"] = str(random.choice(["lognormal", "uniform"]))
        keys[f"{key}.sigma"] = round(random.uniform(0.05, 0.4), 2)

    def shocks(prefix: str, count: int) -> list[str]:
        for k in range(count):
            table = {"distribution": "lognormal", "sigma": 0.15, "nodes": int(random.integers(3, 8))}
            keys.update({f"shocks.{prefix}{k}.{key}": value for key, value in table.items()})
        return [f"{prefix}{k}" for k in range(count)]

    shared = shocks("e", int(random.integers(1, 3))) if has["shared shocks"] else []
    for k, name in enumerate(states):
        keys |= {f"states.{name}.max": 1.5, f"states.{name}.points": points}
        learns = has["hidden"] and k == 0
        other = states[k - 1] if random.random() < 0.6 else name
        factors = [] if learns else shared or shocks(f"own{k}_", int(random.random() < 0.4))
        factors = factors + ["r"] * learns
        reads = [controls[0]] * (has["next reads control"] and k == 0)
        body = " * ".join([f"{name} * (1 + {step} * (0.5 * (1 - {name}) - 0.05 * {other}))", *factors])
        body += "".join(f" * (1 - 0.1 * {each})" for each in reads)
        keys[f"states.{name}.next"] = function(f"next{k}", [name, other, *factors, *reads], body)
        if k < len(controls):
            keys[f"states.{name}.after"] = function(f"after{k}", [name, controls[k]], f"{name} * (1 - {controls[k]})")
        if learns or has["noise"]:
            noise(f"states.{name}.noise")
        if has["measurement"] and k < 2:
            noise(f"states.{name}.measurement")
    if has["hidden"]:
        count = int(random.integers(2, 5))
        keys |= {"states.r.values": np.linspace(0.8, 1.1, count).tolist(), "states.r.hidden": True}
        keys |= {"states.r.transition": (0.9 * np.eye(count) + 0.1 / count).tolist()}
        keys |= {"states.r.points": int(random.integers(3, 12))}
    prices, terms = shocks("p", int(random.integers(1, 4))) if has["profit shocks"] else [], []
    for k, name in enumerate(controls):
        keys |= {f"controls.{name}.max": 0.8, f"controls.{name}.points": max(round(choices ** (1 / len(controls))), 2)}
        if has["measurement"] and random.random() < 0.5:
            noise(f"controls.{name}.implementation")
        factors = [name, states[k % len(states)], *prices * (k == 0), *states[1:] * (random.random() < 0.3)]
        terms.append(function(f"profit{k}", factors, " * ".join(factors) + f" - 0.1 * {name} ** 2"))
    keys |= {"profit.function": terms} | ({"time.horizon": int(random.integers(2, 16))} if has["years"] else {})
    return Case(keys, "\n".join(source), numba=bool(random.random() < 0.5))


def run(case: Case, folder: Path, *flags: str) -> tuple[dict[str, Any], float]:
    """Return the JSON that `hpcsdp run` prints for a case, and the process's peak memory in bytes."""
    (folder / "random_model.py").write_text(case.source)
    (folder / "model.toml").write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in case.keys.items()))
    command = [sys.executable, "-c", _WITHOUT_NUMBA * (not case.numba) + _COMMAND, "run", "model.toml", "--force"]
    with (
        (folder / "log").open("w") as log,
        subprocess.Popen(
            [*command, "--json", *flags],
            cwd=folder,
            stdout=subprocess.PIPE,
            stderr=log,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (ADDRESS_SPACE, ADDRESS_SPACE)),
        ) as job,
    ):
        assert job.stdout
        printed, (_, _, usage) = job.stdout.read(), os.wait4(job.pid, 0)
    if not printed:
        raise RuntimeError((folder / "log").read_text())
    return json.loads(printed), usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def sized_case(seed: int, folder: Path) -> tuple[Case, float] | None:
    """Scale a seed's model until its estimate is in range. Return it with that estimate, or None if it is too slow."""
    low, high, scale = 0.0, np.inf, 8.0
    for _ in range(6):
        figures, _ = run(case := random_case(seed, scale), folder, "--dry-run")
        need, is_slow = figures["memory_on_rank_0"] / MIB, figures["seconds"] > MOST_SECONDS
        if need < LEAST_MIB and is_slow:
            return None
        if LEAST_MIB <= need <= MOST_MIB and not is_slow:
            return case, need * MIB
        low, high = (scale, high) if need < LEAST_MIB else (low, scale)
        scale = (low * high) ** 0.5 if low and high < np.inf else scale * 4 if low else scale / 4
    return None


def main(first: int, count: int) -> int:
    """Print each model's estimate and peak, and fail if any differ by more than a factor of two."""
    ratios = []
    for seed in range(first, first + count):
        with tempfile.TemporaryDirectory() as folder:
            if found := sized_case(seed, Path(folder)):
                case, estimate = found
                ratios.append(estimate / (peak := run(case, Path(folder))[1]))
                label = f"{seed} {KINDS[seed % len(KINDS)]}, {'with' if case.numba else 'without'} Numba"
                print(f"{label}: {estimate / MIB:.0f} MiB for {peak / MIB:.0f}, {ratios[-1]:.2f}", flush=True)
    least, median, most = np.quantile(ratios, [0, 0.5, 1])
    print(f"{len(ratios)} of {count} models solved. Estimate/peak: {least:.2f} to {most:.2f}, median {median:.2f}.")
    return int(least < 0.5 or most > 2)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
