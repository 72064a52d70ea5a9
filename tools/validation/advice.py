"""The stored trial of the advice, and its tables in docs/validation.md.

    mpirun -n 2 python -m tools.validation.advice [trial] [real]

`trial` also writes hpcsdp/management/advice/evidence.json, which every report quotes. Its seed is not that of
tune_advice.py, and a third of its life histories were left out of the tuning. It keeps its files in build/, so it
resumes if it is stopped.
`real` needs HPCSDP_STOCKS to name a folder of the real series, which belong to others.
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

import hpcsdp
from hpcsdp.assessment.fitting.priors import Assumptions
from hpcsdp.assessment.fitting.updating import RunningFit
from hpcsdp.fishery.performance import risks_by_stock, scores_by_stock
from hpcsdp.management.advice.evidence import EVIDENCE, LIKENESS, likeness, recipe
from hpcsdp.management.stocks.stresses import NO_STRESS, STRESSES
from hpcsdp.management.trials.operating_models import Aged
from hpcsdp.management.trials.performance import with_errors
from hpcsdp.management.trials.titles import TITLES, general_statistics, statistic_text
from hpcsdp.runtime.numerals import figure_text
from hpcsdp.runtime.parallel.start import all_ranks
from tools.pages import ROOT, replace_section, table
from tools.validation.stocks import real_series
from tools.validation.tune_advice import is_for_tuning

SEED, STOCKS, STRESSED_STOCKS = 2028, 1015, 580
"""Seed, and numbers of stocks: 35 and 20 of each life history."""
PROCEDURES = ("advice", "ices", "damped", "damped-tuned", "fmsy", "two-over-three", "constant-catch")
STORED = ("advice", "ices", "damped")
PUBLISHED = {  # the catch that ICES advised, and the percentile that it took
    "blonde_ray": (260, 35),
    "cuckoo_ray": (108, 15),
    "albacore": (None, 35),
    "hake": (None, 35),
    "lobster": (None, 35),
}


def tried(name: str, procedures: tuple[str, ...], **design: Any) -> hpcsdp.Trial:
    """Run or resume a trial in build/."""
    (ROOT / "build").mkdir(exist_ok=True)
    return hpcsdp.trial(procedures, output=Path(ROOT, "build", f"{name}.h5"), seed=SEED, comm=MPI.COMM_WORLD, **design)


def first_likeness(trial: hpcsdp.Trial) -> np.ndarray:
    """Return the class of each stock, by its first fit."""

    def of(number: int) -> str:
        _, (data,) = Aged().stocks([number], trial.design, STRESSES[NO_STRESS])
        return likeness(RunningFit(Assumptions(), number).belief(data))

    with all_ranks(MPI.COMM_WORLD) as comm:
        return np.array(comm.map(of, range(trial.design.stocks)))


def at_true_f_msy(trial: hpcsdp.Trial) -> dict[str, float]:
    """Return the performance statistics of fishing at F_MSY with perfect information.

    No management procedure has that, so these stocks are fished directly.
    """
    stocks, _ = Aged().stocks(range(trial.design.stocks), trial.design, STRESSES[NO_STRESS])
    state, shocks, years = stocks.state, stocks.streams(None), []
    for year in range(trial.design.years):
        state, *_, fished = stocks.step_at(state, stocks.f_msy, year, shocks(year, trial.design.stocks))
        years.append(fished)
    catch = np.transpose([year.catch / stocks.msy for year in years])
    status = np.transpose([year.stock / stocks.b_msy for year in years])
    impaired = risks_by_stock(status < trial.impaired[:, None], "recruitment_risk")
    return with_errors(scores_by_stock(catch, trial.last_quota / trial.msy, catch, status) | impaired)


def stored(scores: dict[str, Any]) -> dict[str, Any]:
    """Return the rounded statistics of the procedures that evidence.json keeps."""
    return {
        part: {
            name: {key: round(value, 5) for key, value in own.items() if isinstance(value, float)}
            for name, own in found.items()
            if name in STORED
        }
        for part, found in scores.items()
    }


def ratio(trial: hpcsdp.Trial, name: str, other: str, score: str, stocks: Any) -> str:
    """Return the ratio of two procedures' means, with its paired error by the delta method."""
    own, theirs = (trial.by_stock(NO_STRESS, each, stocks)[score] for each in (name, other))
    value = own.mean() / theirs.mean()
    return f"{value:.3f} ± {np.std(own - value * theirs, ddof=1) / np.sqrt(len(own)) / theirs.mean():.3f}"


def difference(trial: hpcsdp.Trial, name: str, other: str, stocks: Any) -> str:
    """Return the paired difference in mean risk, in points, with its standard error."""
    risks = np.subtract(*(trial.by_stock(NO_STRESS, each, stocks)["risk"] for each in (name, other)))
    return f"{100 * risks.mean():+.2f} ± {100 * risks.std(ddof=1) / np.sqrt(len(risks)):.2f}"


def trial() -> None:
    """Run the trials, and write evidence.json and their tables."""
    base = tried("base", PROCEDURES, stocks=STOCKS)
    stressed = tried("stressed", STORED, stocks=STRESSED_STOCKS, stress=list(STRESSES)[1:])
    classes = first_likeness(base)
    if MPI.COMM_WORLD.rank:
        return
    by_stress = base.summary["stresses"] | stressed.summary["stresses"]
    evidence = {
        "stocks": STOCKS,
        "stressed_stocks": STRESSED_STOCKS,
        "years": base.design.years,
        "seed": SEED,
        "about": stressed.about,
        "made_by": recipe(),
        # A test runs these first stocks again, and so fails after any change that calls for a new trial.
        "first_quotas": {name: base.quota[0, base.names.index(name), :4, :3].round(6).tolist() for name in STORED[:2]},
    }
    evidence["stresses"] = {name: stored(scores) for name, scores in by_stress.items()}
    evidence["by_likeness"] = {
        name: {"stocks": int((classes == name).sum()), **stored(base.scores(NO_STRESS, classes == name))}
        for name in LIKENESS
    }
    EVIDENCE.write_text(json.dumps(evidence, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")

    found = {f"`{name}`": own for name, own in base.procedures.items()} | {"the true F_MSY": at_true_f_msy(base)}
    names = general_statistics(found)
    for section, scores in (("trial", names[: names.index("risk")]), ("risks", names[names.index("risk") :])):
        rows = [[name, *(statistic_text(own, score) for score in scores)] for name, own in found.items()]
        replace_section("validation.md", section, table(["procedure", *map(TITLES.get, scores)], rows))
    unseen = ~np.array([is_for_tuning(number) for number in range(STOCKS)])
    rows = [
        [
            f"`{other}`",
            title,
            *(ratio(base, "advice", other, score, stocks) for score in ("catch", "late_catch", "variability")),
            difference(base, "advice", other, stocks),
        ]
        for other in ("ices", "damped-tuned")
        for title, stocks in ((f"all {STOCKS:,}", slice(None)), (f"{unseen.sum()} of unseen life histories", unseen))
    ]
    header = [
        "`advice` beside",
        "stocks",
        "catch, ratio",
        "late catch, ratio",
        "variability, ratio",
        "mean risk, difference in points",
    ]
    replace_section("validation.md", "paired", table(header, rows))
    rows = [
        [f"`{stress}`", *(statistic_text(own["procedures"][name], "worst_year_risk") for name in STORED[:2])]
        + [
            statistic_text(own["differences"]["advice"], score, signed=True)
            for score in ("risk", "catch", "variability")
        ]
        for stress, own in stressed.summary["stresses"].items()
    ]
    header = [
        "stress",
        "worst year's risk of `advice`",
        "of `ices`",
        "difference in mean risk",
        "in catch",
        "in variability",
    ]
    replace_section("validation.md", "stresses", table(header, rows))


def real() -> None:
    """Write the table of advice for the real series."""
    rows = []
    for name, (published, percentile) in PUBLISHED.items() if not MPI.COMM_WORLD.rank else ():
        advice = hpcsdp.advise(real_series(name), percentile=percentile, comm=MPI.COMM_SELF)
        figures = (advice.options["ices"], advice.options["fmsy"], advice.last_quota, published)
        rows.append([name.replace("_", " "), advice.published, *map(figure_text, figures)])
    if rows:
        header = ["series", "our quota", "the ICES rule on our fit", "at F_MSY", "last catch", "published advice"]
        replace_section("validation.md", "real advice", table(header, rows))


if __name__ == "__main__":
    for part in sys.argv[1:] or ["trial", "real"]:
        {"trial": trial, "real": real}[part]()
