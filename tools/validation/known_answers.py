"""Comparisons of hpcsdp with every known answer, which are printed, and summed up in docs/validation.md.

python -m tools.validation.known_answers
"""

import math
import sys
from collections.abc import Iterator

import numpy as np

import hpcsdp
from hpcsdp.fishery.model.mean_growth import mean_growth
from hpcsdp.fishery.model.scenario import make_scenario
from tools.pages import ROOT, replace_section, table

sys.path.insert(0, str(ROOT / "tests"))
from references import known_answers as known

Row = tuple[str, str, str, str, bool]


def compare(case: str, quantity: str, expected: float, found: float, digits: int) -> Row:
    """Return a row that says whether two figures agree to so many decimals."""
    agrees = abs(found - expected) <= 1.01 * 10.0**-digits * (1 if digits > 1 else 0.5)
    return case, quantity, f"{expected:.{digits}f}", f"{found:.{digits}f}", agrees


def rows() -> Iterator[Row]:
    """Yield the comparisons with closed forms, published programs and the dense model."""
    for sigma in (0, 1e-6, 0.1):
        case, result = f"Reed, growth noise {sigma:g}", hpcsdp.solve({"noise.growth.sigma": sigma})
        yield compare(case, "escapement", known.REED_ESCAPEMENT, known.at_100(result, "escapement"), 1)
        yield compare("", "V(100)", known.reed_value(100), known.at_100(result), 5)
    for scenario in known.SCENARIOS:
        result = hpcsdp.solve(scenario.settings)
        found = hpcsdp.evaluate(result, 100)
        yield compare(str(scenario), "V(100)", scenario.value, known.at_100(result), 5)
        yield compare("", "quota", scenario.quota, known.at_100(result, "quota"), 0)
        yield compare("", "true value", scenario.true_value, found.true_value, 4)
        yield compare("", "best constant escapement", scenario.constant_escapement, found.best_constant_escapement, 0)
        yield compare("", "its true value", scenario.constant_value, found.best_constant_value, 4)
        if least := scenario.refined_at_least:
            refinement = hpcsdp.refine(result, 100).refinement
            assert refinement
            yield "", "refined", f"≥ {least}", f"{refinement.true_value:.1f}", refinement.true_value >= least
    measured, escapement, value = known.r_package_table()
    result, where = hpcsdp.solve(known.R_PACKAGE, {"solver.tolerance": 1e-10}), measured.astype(int)
    yield compare("multiple_uncertainty", "quotas that differ", 0, np.sum(result.escapement[where] != escapement), 0)
    error = np.abs(result.value[where] / value - 1).max()
    yield "", "largest relative error", "≤ 1e-08", f"{error:.0e}", error <= 1e-8
    for name, (settings, expected, half_unit) in known.PDG_CASES.items():
        digits = round(-np.log10(2 * half_unit))
        yield compare(name, "V(100)", expected, known.at_100(hpcsdp.solve(settings)), digits)
    for sigma, seen, quota, expected in known.MEAN_GROWTHS:
        scenario = make_scenario("mean-growth", {f"noise.{name}.sigma": sigma for name in known.NOISES[1:]})
        (mean,) = mean_growth(scenario, np.array([seen], float), np.array([quota], float))
        yield compare(f"mean-growth, errors of {sigma}", f"μ({seen}, {quota})", expected, mean, 5)


def managed_rows() -> Iterator[Row]:
    """Yield the comparisons under limits on changes of quota and on risk."""
    names = ("true_value", "true_profit", "variability", "closed_share", "worst_year_risk")
    for case in known.MANAGED:
        result = hpcsdp.solve("slow-stock", case.settings)
        found = hpcsdp.evaluate(result, 50, last_quota=7.5)
        yield compare(str(case), "V", case.value, found.promised_value, 5)
        yield compare("", "quota", case.quota, result.quota_for(50, 7.5), 1)
        for name, expected in zip(names, case.figures, strict=True):
            yield compare("", name.replace("_", " "), expected, getattr(found, name), 4)
        if case.refined:
            refined = hpcsdp.refine(result, 50, last_quota=7.5)
            earned = refined.refinement.true_value
            yield "", "refined", f"≥ {case.refined}", f"{earned:.2f}", earned >= case.refined
            earned = hpcsdp.compare(refined, 50, last_quota=7.5).policies["history"]["true_value"]
            yield (
                "",
                "belief-state policy",
                str(case.remembering),
                f"{earned:.2f}",
                abs(earned - case.remembering) <= 0.15,
            )


def belief_state_rows() -> Iterator[list[object]]:
    """Yield the true values of the solved table and the belief-state policy, and the ceiling."""
    for case in known.REMEMBERING:
        found = hpcsdp.compare(hpcsdp.solve(case.settings), 100)
        ours = found.policies["history"]
        agrees = abs(ours["true_value"] - case.remembers) <= 3 * math.hypot(0.15, ours["standard_error"])
        agrees &= abs(found.ceiling - case.ceiling) <= 0.01
        remembers = f"{ours['true_value']:.1f} ± {ours['standard_error']:.1f}"
        figures = [f"{found.policies['this']['true_value']:.1f}", remembers, f"{found.ceiling:.1f}"]
        yield [case, *figures, "yes" if agrees else "NO"]


def estimate_rows(count: int = 20) -> Iterator[list[object]]:
    """Yield seeded configurations, each beside a grid of 16 times the intervals and one of twice the top."""
    random, quiet = np.random.default_rng(1979), {"solver.estimate_errors": False}
    for _ in range(count):
        model = str(random.choice(["logistic", "ricker", "beverton-holt"]))
        distribution = str(random.choice(["uniform", "lognormal", "gamma"]))
        points = int(random.choice([51, 101, 401, 1001, 2001]))
        r, sigmas = round(random.uniform(0.2, 1.2), 1), tuple(random.uniform(0.05, 0.5, 3).round(2).tolist())
        settings = known.noisy(distribution, sigmas, points) | {"growth.model": model, "growth.r": r}
        result = hpcsdp.solve(settings)
        finer = hpcsdp.solve(settings, quiet | {"grid.points": max(16 * (points - 1), 6400) + 1})
        wider = hpcsdp.solve(settings, quiet | {"grid.points": 2 * points - 1, "grid.max": 400})
        value, figures, agrees = known.at_100(result), [], True
        for estimated, other in ((result.grid_error, finer), (result.top_effect, wider)):
            shown = abs(known.at_100(other) - value)
            figures += [f"{estimated:.2g}", f"{shown:.2g}"]
            agrees &= max(shown, estimated / 3) <= 1e-4 * value or shown / 3 <= estimated <= 3 * shown
        noise = f"{distribution} {', '.join(map(str, sigmas))}"
        yield [f"{model} {r}", noise, f"{points:,}", f"{value:.0f}", *figures, "yes" if agrees else "NO"]


def main() -> int:
    """Print every comparison, write the summary, and return 1 if any disagrees."""
    known_header = ["case", "quantity", "known", "hpcsdp", "agrees"]
    estimates = ["growth and r", "noise", "points", "V(K)", "`grid_error`", "a finer grid shows", "`top_effect`"]
    remembering = ["noise", "the solved table", "the belief-state policy", "the ceiling", "agrees"]
    sections = {
        "closed forms, published programs and the dense model": (
            known_header,
            ([*row[:4], "yes" if row[4] else "NO"] for row in rows()),
        ),
        "limits on changes and on risk": (
            known_header,
            ([*row[:4], "yes" if row[4] else "NO"] for row in managed_rows()),
        ),
        "the belief-state policy": (remembering, belief_state_rows()),
        "the estimates of the grid's effect": ([*estimates, "a wider grid shows", "agrees"], estimate_rows()),
    }
    summary, wrong = [], []
    for title, (header, found) in sections.items():
        lines = list(found)
        print(table(header, lines))
        summary.append([title, len(lines), sum(row[-1] == "yes" for row in lines)])
        wrong += [row for row in lines if row[-1] != "yes"]
        if header is remembering:
            replace_section("validation.md", "remembering", table(header[:-1], [row[:-1] for row in lines]))
    replace_section("validation.md", "known answers", table(["figures", "compared", "agree"], summary))
    return int(bool(wrong))


if __name__ == "__main__":
    sys.exit(main())
