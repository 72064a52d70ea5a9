"""Several operating models in one trial. The stocks take them in turn, and only the statistics are weighted."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcsdp.assessment.tables.series import StockData
from hpcsdp.fishery.simulation.loop import Fished
from hpcsdp.management.procedures.refitting import Assessment
from hpcsdp.management.stocks.stresses import Stress
from hpcsdp.management.trials.design import Design
from hpcsdp.management.trials.operating_models import KnownStocks, OperatingModel
from hpcsdp.runtime.arrays import Floats, Indices

TRUTH = "truth"
"""Label under which each stock has the name of its operating model."""


def _seeded(design: Design, number: int) -> Design:
    """Give each operating model but the first its own seed, as the error of a weighted mean needs independence."""
    if not number:
        return design
    return design._replace(seed=int(np.random.default_rng([design.seed, number, 4]).integers(2**62)))


class _Mixed:
    """Stocks of several operating models as one batch. Each of the `parts` has its stocks at its own `places`."""

    def __init__(self, parts: list[KnownStocks], places: list[Indices]) -> None:
        self._parts, self._places, self._order = parts, places, np.argsort(np.concatenate(places))
        names = "msy", "b_msy", "f_msy", "rate", "impaired", "shortfall"
        self.msy, self.b_msy, self.f_msy, self.rate, self.impaired, self.shortfall = (
            self._joined([getattr(part, name) for part in parts]) for name in names
        )

    def __copy__(self) -> "_Mixed":
        return _Mixed([copy.copy(part) for part in self._parts], self._places)

    def _joined(self, arrays: Sequence[Floats]) -> Floats:
        return np.concatenate(arrays)[self._order]

    @property
    def stress(self) -> Stress:
        return self._parts[0].stress

    @stress.setter
    def stress(self, stress: Stress) -> None:
        for part in self._parts:
            part.stress = stress

    def f_msy_at(self, productivity: float) -> Floats:
        return self._joined([part.f_msy_at(productivity) for part in self._parts])

    def survey(self) -> Floats:
        return self._joined([part.survey() for part in self._parts])

    def fish(self, quota: Floats) -> Fished:
        fished = [part.fish(quota[places]) for part, places in zip(self._parts, self._places, strict=True)]
        self.rate = self._joined([part.rate for part in self._parts])
        return Fished._make(map(self._joined, zip(*fished, strict=True)))


class Weighted:
    """Several operating models by name, with their `weights`. One `assessment` serves the procedures in them all."""

    def __init__(
        self, models: dict[str, OperatingModel], weights: dict[str, float], assessment: Assessment | None, data: str
    ) -> None:
        self._models, self.assessment = models, assessment
        self.weights = np.array([weights[name] for name in models]) / sum(weights.values())
        self.surveys = next(iter(models.values())).surveys
        self.identity = "; ".join([*(own.identity for own in models.values()), data])
        self.about = " and ".join(dict.fromkeys(own.about for own in models.values()))

    def stocks(self, numbers: Sequence[int], design: Design, stress: Stress) -> tuple[KnownStocks, list[StockData]]:
        """Draw the stocks of these numbers, each from its own operating model, and return them with their data."""
        own, which = np.divmod(numbers, len(self._models))
        parts, places, pasts = [], [], dict[int, StockData]()
        for number, model in enumerate(self._models.values()):
            if len(at := np.flatnonzero(which == number)):
                stocks, data = model.stocks(own[at].tolist(), _seeded(design, number), stress)
                parts.append(stocks)
                places.append(at)
                pasts.update(zip(at.tolist(), data, strict=True))
        return _Mixed(parts, places), [pasts[place] for place in range(len(numbers))]

    def labels(self, number: int, design: Design) -> dict[str, str]:
        """Return one stock's traits, with the name of its operating model."""
        own, which = divmod(number, len(self._models))
        name, model = list(self._models.items())[which]
        return {TRUTH: name} | model.labels(own, _seeded(design, which))

    def following(self, design: Design) -> dict[str, Any]:
        """Return each operating model's share of the weight, its description and its fit to the data, by name."""
        each = design._replace(stocks=max(design.stocks // len(self._models), 1))
        return {
            name: {"weight": float(weight), "about": model.about, **model.following(_seeded(each, number))}
            for number, ((name, model), weight) in enumerate(zip(self._models.items(), self.weights, strict=True))
        }
