"""Write the tables on fitting in docs/validation.md: `python tools/validate_fit.py [coverage] [real]`.

`real` needs HPCSDP_STOCKS to name a folder with albacore.csv, hake.csv, lobster.csv, bigeye.csv and
swordfish_south.csv. Those series belong to the R packages spict and JABBA, so they are not in this repository.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np

import hpcsdp
from pages import replace_section, table
from stocks import random_stock

SERIES, LEAST_HELD = 100, 90
FIGURES = ("msy", "b_over_bmsy", "f_over_fmsy")
PEERS = {  # an independent implementation of the same model; SPiCT 1.3.9; JABBA
    "albacore": ((18.3, 0.71, 1.89), (20.1, 0.63, 1.92), (18.7, 0.60, 2.11)),
    "hake": ((268, 1.23, 0.66), (280, 1.41, 0.52), (262, 1.16, 0.72)),
    "lobster": ((3559, 0.31, 2.38), (3730, 0.31, 2.43), None),
    "bigeye": ((85700, 0.59, 1.56), (97000, 0.59, 1.38), (87000, 0.62, 1.43)),
    "swordfish_south": ((13520, 0.99, 0.80), (14330, 0.82, 0.90), (13910, 0.94, 0.84)),
}


def coverage() -> None:
    held, ratios = [], []
    for seed in range(SERIES):
        stock, data, now = random_stock(seed)
        found = hpcsdp.fit(data).summary
        truth = {"msy": stock.msy, "b_over_bmsy": now / stock.b_msy, "r": stock.r, "K": stock.K, "sigma": stock.sigma}
        held.append([found[name]["low"] <= value <= found[name]["high"] for name, value in truth.items()])
        ratios.append([found[name]["median"] / value for name, value in truth.items()])
        print(seed, np.sum(held, axis=0), flush=True)
    counts, errors = np.sum(held, axis=0), np.median(ratios, axis=0) - 1
    rows = [
        [f"95% intervals that hold the truth, of {SERIES}", *counts],
        ["median error", *(f"{e:+.0%}" for e in errors)],
    ]
    replace_section("validation.md", "coverage", table(["", "MSY", "B/B_MSY", "r", "K", "σ"], rows))
    if counts[:2].min() < LEAST_HELD:
        raise SystemExit(f"the intervals hold the truth only {counts[:2]} times")


def _three(figures: tuple[float, ...] | None) -> str:
    return "" if figures is None else f"{float(f'{figures[0]:.3g}'):,g}; {figures[1]:.2f}; {figures[2]:.2f}"


def real() -> None:
    if "HPCSDP_STOCKS" not in os.environ:
        raise SystemExit("set HPCSDP_STOCKS to the folder of real series")
    fits, advice = [], []
    for name, peers in PEERS.items():
        began = time.process_time()
        fit = hpcsdp.fit(Path(os.environ["HPCSDP_STOCKS"], f"{name}.csv"))
        fitted, medians = time.process_time(), tuple(fit.summary[figure]["median"] for figure in FIGURES)
        failed = ", ".join(f"`{check}`" for check, passed in fit.checks.items() if not passed)
        fits.append([name, _three(medians), *map(_three, peers), failed, f"{fitted - began:.0f} s"])
        if abs(medians[0] / peers[0][0] - 1) > 0.05:
            raise SystemExit(f"{name}: an MSY of {medians[0]:.4g} is over 5% from the independent {peers[0][0]}")
        found = hpcsdp.advise(fit)
        quotas = [
            f"{float(f'{quota:.3g}'):,g}" for quota in (found.quota, found.options["last-catch"], found.options["ices"])
        ]
        shares = [f"{found.policies['this'][key]:.1%}" for key in ("variability", "worst_year_risk")]
        gain = "no rule meets them" if found.gain is None else f"{found.gain:+.1%} ± {found.gain_error:.2%}"
        advice.append([name, *quotas, *shares, gain, f"{time.process_time() - fitted:.0f} s"])
        print(fits[-1], advice[-1], flush=True)
    header = ["series", "hpcsdp", "the same model, independently", "SPiCT", "JABBA", "failed checks", "time"]
    replace_section("validation.md", "real fits", table(header, fits))
    header = ["series", "quota", "last catch", "ICES rule", "variability", "worst year's risk"]
    header += ["profit over the best rule that meets the targets", "time"]
    replace_section("validation.md", "real advice", table(header, advice))


if __name__ == "__main__":
    for part in sys.argv[1:] or ["coverage", "real"]:
        {"coverage": coverage, "real": real}[part]()
