"""Write the tables on fitting in docs/validation.md, with the basic model beside the default.

    mpirun -n 2 python tools/validate_fit.py [simulated] [assessed] [published]

The last two need HPCSDP_STOCKS to name a folder of the real series, which belong to others. The priors were chosen on
other seeds, and on the assessed stocks that are even in alphabetical order, so none of those is used here.
"""

import csv
import sys
from collections.abc import Sequence
from itertools import groupby

import numpy as np
from mpi4py import MPI

import hpcsdp
from hpcsdp.numerals import figure_text
from hpcsdp.parallel.start import teamwork
from hpcsdp.stocks.stresses import NO_STRESS, STRESSES
from hpcsdp.trials.design import Design
from hpcsdp.trials.truths import Aged
from pages import replace_section, table
from stocks import own_model_stock, random_stock, real_series

SEED, AGED_STOCKS, SERIES, NOISES, INDEX_SD = 2027, 203, 100, 4, 0.2
MODELS = {"default": None, "basic": "basic"}
TITLES = {"b_over_bmsy": "B/B_MSY", "msy": "MSY", "r": "r", "catch": "catch at F_MSY"}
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
"""A table, and the truth in the year after it."""


def aged_case(number: int) -> Case:
    stocks, (data,) = Aged().stocks([number], Design(seed=SEED, years=1), STRESSES[NO_STRESS])
    stocks.survey()
    truth = {"b_over_bmsy": float(stocks.fish(data.catch[-1:]).stock[0] / stocks.b_msy[0]), "msy": float(stocks.msy[0])}
    return {"year": data.years[:-1], "catch": data.catch, "index": data.index[0, :-1]}, truth


def logistic_case(number: int) -> Case:
    stock, data, now = random_stock(1000 * SEED + number)
    return data, {"r": stock.r, "msy": stock.msy, "b_over_bmsy": now / stock.b_msy}


def assessed_cases() -> list[list[Case]]:
    """For each stock, several draws of noise on its assessed biomass. The last year is foretold from those before."""
    with real_series("assessed").open() as file:
        stocks = {name: list(rows) for name, rows in groupby(csv.DictReader(file), lambda row: row.pop("stock"))}
    cases = []
    for number, name in enumerate(sorted(stocks)[1::2]):
        year, catch, biomass, status, fishing = np.array(
            [[float(v or "nan") for v in row.values()] for row in stocks[name]]
        ).T
        noise = np.exp(INDEX_SD * np.random.default_rng([SEED, number]).standard_normal((NOISES, len(year) - 1)))
        truth = {"catch": catch[-1] / fishing[-1], "b_over_bmsy": status[-1]}
        cases.append([({"year": year[:-1], "catch": catch[:-1], "index": biomass[:-1] * z}, truth) for z in noise])
    return cases


def judged(case: Case) -> np.ndarray:
    """The log of the median over the truth, and whether the 95% interval holds it: (models, figures, 2)."""
    (data, truth), found = case, []
    for model in MODELS.values():
        try:
            fit = hpcsdp.fit(data, model=model, comm=MPI.COMM_SELF)
        except hpcsdp.HpcsdpError as error:
            print(f"the {model or 'default'} model gave no fit: {error}", file=sys.stderr)
            found.append([[np.nan, 0.0]] * len(truth))
            continue
        status = fit.b_over_bmsy[:, -1]
        draws = {"r": fit.draws.r, "msy": fit.draws.msy, "b_over_bmsy": status, "catch": status * fit.draws.msy}
        ends = {name: np.quantile(draws[name], [0.025, 0.5, 0.975]) / value for name, value in truth.items()}
        found.append([[np.log(median), low <= 1 <= high] for low, median, high in ends.values()])
    return np.array(found)


def rows_of(title: str, cases: Sequence[Sequence[Case]]) -> list[list[str]]:
    """`cases` has a list for each stock. Errors come from resampling the stocks. A failed fit holds no truth."""
    with teamwork(MPI.COMM_WORLD) as team:
        found = np.array(team.map(lambda own: [judged(case) for case in own], cases))
    resampled = found[np.random.default_rng(SEED).integers(len(found), size=(400, len(found)))]
    rows = []
    for figure, name in enumerate(cases[0][0][1]):
        rows.append([f"{len(cases)} {title}" * (not figure), TITLES[name]])
        for model in range(len(MODELS)):
            (logs, held), again = np.moveaxis(found[:, :, model, figure], -1, 0), resampled[:, :, :, model, figure]
            bias_error, held_error = (
                np.exp(np.nanmedian(again[..., 0], axis=(1, 2))).std(),
                again[..., 1].mean(axis=(1, 2)).std(),
            )
            rows[-1] += [
                f"{100 * np.expm1(np.nanmedian(logs)):+.0f} ± {bias_error:.0%}",
                f"{np.exp(np.nanmedian(np.abs(logs))):.2f}",
            ]
            rows[-1] += [f"{100 * held.mean():.0f} ± {held_error:.0%}"]
    print(*rows, sep="\n", flush=True)
    return rows


def publish(section: str, rows: list[list[str]]) -> None:
    columns = ["median error", "typical factor", "held"]
    if not MPI.COMM_WORLD.rank:
        replace_section(
            "validation.md", section, table(["stocks", "", *columns, *(f"basic: {c}" for c in columns)], rows)
        )


def simulated() -> None:
    rows = rows_of("with ages", [[aged_case(number)] for number in range(AGED_STOCKS)])
    rows += rows_of("from the default model", [[own_model_stock(1000 * SEED + number)] for number in range(SERIES)])
    rows += rows_of("logistic, fished hard and then less", [[logistic_case(number)] for number in range(SERIES)])
    publish("simulated fits", rows)


def assessed() -> None:
    publish("assessed fits", rows_of("assessed", assessed_cases()))


def published() -> None:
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
        {"simulated": simulated, "assessed": assessed, "published": published}[part]()
