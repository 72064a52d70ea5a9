"""A fit and its advice in words."""

from typing import Any

from hpcsdp.advice.options import OPTION_TITLES
from hpcsdp.advice.record import Advice
from hpcsdp.cli.text import table
from hpcsdp.fitting.record import Fit
from hpcsdp.numerals import figure_text
from hpcsdp.policy.rules import TITLES
from hpcsdp.stockdata.series import StockData


def data_text(data: StockData) -> str:
    return "\n".join([f"{data.name}, as it was understood:", "", table(data.as_understood), "", *data.notes])


def fit_text(fit: Fit) -> str:
    """Failed checks come first."""
    found, failed = fit.summary, [check for check in fit.checklist if not check.passed]
    year = found["last_year"]
    titles = {"msy": "MSY", "b_over_bmsy": f"B/B_MSY in {year + 1}", "f_over_fmsy": f"F/F_MSY in {year}"}
    titles |= {"b_msy": "B_MSY", "f_msy": "F_MSY", "r": "r", "K": "K", "sigma": "sigma"}
    rows = [[title, *map(figure_text, found[name].values())] for name, title in titles.items()]
    others = [f"{figure_text(row['b_over_bmsy'], 2)} from {row['initial']:.0%}" for row in found["sensitivity"]]
    return "\n".join(
        [
            *(f"FAILED CHECK {check.name}: {check.finding}" for check in failed),
            f"{fit.data.name}, {found['first_year']} to {year}: {len(fit.checklist) - len(failed)} of "
            f"{len(fit.checklist)} checks passed.",
            *(f"  {note}" for note in fit.data.notes),
            "",
            table([["", "median", "2.5%", "97.5%"], *rows]),
            "",
            f"The best fit's B/B_MSY, by the first year's stock as a share of K: {', '.join(others)}.",
        ]
    )


def advice_text(advice: Advice) -> str:
    """Alerts come first."""
    year = advice.year
    options: list[list[Any]] = [["", "catch", "F/F_MSY", f"B/B_MSY in {year + 1}", f"risk in {year + 1}"]]
    for name, outcome in advice.consequences.items():
        ratios = [f"{outcome[key]:.2f}" for key in ("f_over_fmsy", "b_over_bmsy")]
        catch = figure_text(advice.options.get(name, advice.quota))
        options.append([OPTION_TITLES[name], catch, *ratios, f"{outcome['risk']:.1%}"])
    policies: list[list[Any]] = [["", "profit", "variability", "years closed", "worst year's risk", "meets targets"]]
    for name, figures in advice.policies.items():
        shares = [f"{figures[key]:.1%}" for key in ("variability", "closed_share", "worst_year_risk")]
        meets = "yes" if figures["meets_targets"] else "no"
        policies.append([TITLES[name], figure_text(figures["true_profit"], 4), *shares, meets])
    return "\n".join(
        [
            *(f"NOTE: {alert}" for alert in advice.alerts),
            f"Advised quota for {advice.fit.data.name} in {year}: {figure_text(advice.quota)}",
            "",
            table(options),
            "",
            f'Policies that follow "{advice.survey_index}", scored on draws that tuning did not see:',
            table(policies),
        ]
    )
