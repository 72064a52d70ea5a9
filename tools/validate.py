"""Compare hpcsdp with every known answer, and rewrite the table in docs/validation.md.

python tools/validate.py
"""

import sys
from collections.abc import Iterator

import numpy as np

import hpcsdp
from hpcsdp.model.mean_growth import mean_growth
from hpcsdp.model.scenario import make_scenario
from pages import ROOT, replace_section, table

sys.path.insert(0, str(ROOT / "tests"))
import reference as known

Row = tuple[str, str, str, str, bool]


def compare(case: str, quantity: str, expected: float, found: float, digits: int) -> Row:
    agrees = abs(found - expected) <= 1.01 * 10.0**-digits * (1 if digits > 1 else 0.5)
    return case, quantity, f"{expected:.{digits}f}", f"{found:.{digits}f}", agrees


def rows() -> Iterator[Row]:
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


def main() -> int:
    found = list(rows())
    text = table(["case", "quantity", "known", "hpcsdp", "agrees"], [(*r[:4], "yes" if r[4] else "NO") for r in found])
    replace_section("validation.md", "table", text)
    print(text)
    return 0 if all(row[4] for row in found) else 1


if __name__ == "__main__":
    sys.exit(main())
