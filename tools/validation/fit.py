"""The tables on fitting in docs/validation.md, with the basic model beside the default.

    mpirun -n 2 python -m tools.validation.fit [simulated] [assessed] [published] [allowance]

All but the first need HPCSDP_STOCKS to name a folder of the real series, which belong to others. The priors were
chosen on other seeds, and on every second assessed stock, so no table uses those. `allowance` does, and only prints: it
shows how the allowance for model error was chosen.
"""

import csv
import sys
from collections.abc import Sequence
from itertools import groupby

import numpy as np
from mpi4py import MPI

import hpcsdp
from hpcsdp.assessment.fitting.estimates import interval
from hpcsdp.assessment.fitting.summaries import with_model_error
from hpcsdp.management.stocks.stresses import NO_STRESS, STRESSES
from hpcsdp.management.trials.design import Design
from hpcsdp.management.trials.operating_models import Aged
from hpcsdp.runtime.numerals import figure_text
from hpcsdp.runtime.parallel.start import all_ranks
from tools.pages import replace_section, table
from tools.validation.stocks import own_model_stock, random_stock, real_series

SEED, AGED_STOCKS, SERIES, NOISES, INDEX_SD = 2027, 203, 100, 4, 0.2
TUNING_HALF, TESTING_HALF = slice(0, None, 2), slice(1, None, 2)
MODELS = {"default": None, "basic": "basic"}
TITLES = {"b_over_bmsy": "B/B_MSY", "msy": "MSY", "r": "r", "catch_at_f_msy": "catch at F_MSY"}
PEERS = {  # MSY, B/B_MSY and F/F_MSY by SPiCT, and by JABBA
    "albacore": ((20.1, 0.63, 1.92), (18.7, 0.60, 2.11)),
    "hake": ((280, 1.41, 0.52), (262, 1.16, 0.72)),
    "lobster": ((3730, 0.31, 2.43), None),
    "bigeye": ((97000, 0.59, 1.38), (87000, 0.62, 1.43)),
    "swordfish_south": ((14330, 0.82, 0.90), (13910, 0.94, 0.84)),
    "blonde_ray": ((306, 0.91, 1.10), None),
    "cuckoo_ray": ((97, 1.82, 0.19), None),
}
Case = tuple[dict, dict[str, float]]
"""Table of data, and the true figures in the year after it."""


def aged_case(number: int) -> Case:
    """Return a case from an age-structured operating model."""
    stocks, (data,) = Aged().stocks([number], Design(seed=SEED, years=1), STRESSES[NO_STRESS])
    fished = stocks.step(stocks.state, {"quota": data.catch[-1:]}, 0, stocks.streams(None)).details
    truth = {"b_over_bmsy": float(fished.stock[0] / stocks.b_msy[0]), "msy": float(stocks.msy[0])}
    return {"year": data.years[:-1], "catch": data.catch, "index": data.index[0, :-1]}, truth


def logistic_case(number: int) -> Case:
    """Return a case from a logistic stock that is fished hard and then less."""
    stock, data, now = random_stock(1000 * SEED + number)
    return data, {"r": stock.r, "msy": stock.msy, "b_over_bmsy": now / stock.b_msy}


def assessed_cases(half: slice) -> list[list[Case]]:
    """Return several draws of noise on each assessed biomass. The last year is predicted from those before."""
    with real_series("assessed").open() as file:
        stocks = {name: list(rows) for name, rows in groupby(csv.DictReader(file), lambda row: row.pop("stock"))}
    cases = []
    for number, name in enumerate(sorted(stocks)[half]):
        year, catch, biomass, status, fishing = np.array(
            [[float(v or "nan") for v in row.values()] for row in stocks[name]]
        ).T
        noise = np.exp(INDEX_SD * np.random.default_rng([SEED, number]).standard_normal((NOISES, len(year) - 1)))
        truth = {"catch_at_f_msy": catch[-1] / fishing[-1], "b_over_bmsy": status[-1]}
        cases.append([({"year": year[:-1], "catch": catch[:-1], "index": biomass[:-1] * z}, truth) for z in noise])
    return cases


def covers(draws: np.ndarray, truth: float) -> bool:
    """Say whether the 95% interval of the draws covers the true figure."""
    ends = interval(draws)
    return bool(ends["low"] <= truth <= ends["high"])


def evaluated(case: Case) -> np.ndarray:
    """Fit a case by each model, and return its errors and coverage, of shape (models, figures, 3).

    The three are the log of the median over the true figure, and whether the 95% interval covers it, without and with
    the allowance for model error. The last is NaN for a figure that has no allowance.
    """
    (data, truth), found = case, []
    for model in MODELS.values():
        try:
            fit = hpcsdp.fit(data, model=model, comm=MPI.COMM_SELF)
        except hpcsdp.HpcsdpError as error:
            print(f"the {model or 'default'} model gave no fit: {error}", file=sys.stderr)
            found.append([[np.nan, 0.0, 0.0]] * len(truth))
            continue
        draws = {"r": fit.draws.r, "msy": fit.draws.msy} | with_model_error(fit.belief, 0.0)
        wider = with_model_error(fit.belief)
        found.append(
            [
                [
                    np.log(np.median(draws[name]) / value),
                    covers(draws[name], value),
                    covers(wider[name], value) if name in wider else np.nan,
                ]
                for name, value in truth.items()
            ]
        )
    return np.array(found)


def rows_of(title: str, cases: Sequence[Sequence[Case]], *, allowing: bool = False) -> list[list[str]]:
    """Return the rows of bias and coverage for `cases`, which has a list for each stock.

    Errors come from resampling the stocks. A failed fit counts as not covering. If `allowing`, a second row for each
    figure gives the coverage with model error.
    """
    with all_ranks(MPI.COMM_WORLD) as comm:
        found = np.array(comm.map(lambda own: [evaluated(case) for case in own], cases))
    resampled = found[np.random.default_rng(SEED).integers(len(found), size=(400, len(found)))]
    rows = []
    for figure, name in enumerate(cases[0][0][1]):
        plain, wider = [f"{len(cases)} {title}" * (not figure), TITLES[name]], ["", "with model error"]
        for model in range(len(MODELS)):
            own, again = found[:, :, model, figure], resampled[:, :, :, model, figure]
            logs, bias_error = own[..., 0], np.exp(np.nanmedian(again[..., 0], axis=(1, 2))).std()
            held, held_wider = (
                f"{100 * own[..., k].mean():.0f} ± {again[..., k].mean(axis=(1, 2)).std():.0%}" for k in (1, 2)
            )
            bias = f"{100 * np.expm1(np.nanmedian(logs)):+.0f} ± {bias_error:.0%}"
            plain += [bias, f"{np.exp(np.nanmedian(np.abs(logs))):.2f}", held]
            wider += ["", "", held_wider]
        rows += [plain, wider] if allowing else [plain]
    return rows


def publish(section: str, rows: list[list[str]]) -> None:
    """Write a table of bias and coverage into the manual."""
    columns = ["median error", "typical factor", "coverage"]
    if not MPI.COMM_WORLD.rank:
        replace_section(
            "validation.md", section, table(["stocks", "", *columns, *(f"basic: {c}" for c in columns)], rows)
        )


def simulated() -> None:
    """Write the table for simulated stocks."""
    rows = rows_of("age-structured", [[aged_case(number)] for number in range(AGED_STOCKS)])
    rows += rows_of("from the default model", [[own_model_stock(1000 * SEED + number)] for number in range(SERIES)])
    rows += rows_of("logistic, fished hard and then less", [[logistic_case(number)] for number in range(SERIES)])
    publish("simulated fits", rows)


def assessed() -> None:
    """Write the table for the assessed stocks that set no prior."""
    publish("assessed fits", rows_of("assessed", assessed_cases(TESTING_HALF), allowing=True))


def allowance() -> None:
    """Print the coverage under each allowance for model error, on the other assessed stocks."""

    def held(case: Case) -> list[list[bool]]:
        belief, truth = hpcsdp.fit(case[0], comm=MPI.COMM_SELF).belief, case[1]
        return [[covers(draws, truth[name]) for name, draws in with_model_error(belief, sd).items()] for sd in sds]

    sds = np.arange(11) / 10
    with all_ranks(MPI.COMM_WORLD) as comm:
        shares = np.mean(comm.map(held, [case for own in assessed_cases(TUNING_HALF) for case in own]), axis=0)
    if not MPI.COMM_WORLD.rank:
        rows = [[sd, *(f"{share:.0%}" for share in own)] for sd, own in zip(sds, shares, strict=True)]
        print(table(["further sd", "B/B_MSY held", "catch at F_MSY held"], rows))


def published() -> None:
    """Write the table of real series beside SPiCT's and JABBA's fits."""

    def three(figures: Sequence[float] | None) -> str:
        return "" if figures is None else f"{figure_text(figures[0])}; {figures[1]:.2f}; {figures[2]:.2f}"

    rows = []
    for name, peers in PEERS.items():
        fits = [hpcsdp.fit(real_series(name), model=model, comm=MPI.COMM_WORLD) for model in MODELS.values()]
        medians = [[fit.summary[key]["median"] for key in ("msy", "b_over_bmsy", "f_over_fmsy")] for fit in fits]
        failed = ", ".join(f"`{check}`" for check, passed in fits[0].checks.items() if not passed)
        rows.append([name.replace("_", " "), *map(three, [*medians, *peers]), failed])
    if not MPI.COMM_WORLD.rank:
        header = ["series", *MODELS, "SPiCT", "JABBA", "checks that the default fails"]
        replace_section("validation.md", "real fits", table(header, rows))


if __name__ == "__main__":
    for part in sys.argv[1:] or ["simulated", "assessed", "published"]:
        {"simulated": simulated, "assessed": assessed, "published": published, "allowance": allowance}[part]()
