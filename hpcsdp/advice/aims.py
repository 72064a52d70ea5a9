"""What tuning aims at, so that the targets hold on draws that it has not seen."""

from typing import NamedTuple

import numpy as np

from hpcsdp.advice.scoring import Score
from hpcsdp.analysis.targets import Targets
from hpcsdp.arrays import Floats

_VARIABILITY_MARGIN, _RISK_MARGIN = 0.05, 0.3
"""Shares of each target that are kept in hand. With a thousand draws each is about two standard errors."""
_NEARLY = 0.3
"""A policy may use up this share of each margin."""
_PRICE_OF_A_MISS = 0.5
"""The share of its profit that a policy is charged for an overshoot as large as the target itself."""
_TINY = 1e-3


class Aims(NamedTuple):
    variability: float
    risk: Floats
    """For each year."""
    risk_scale: float

    @classmethod
    def within(cls, targets: Targets, closed: Floats) -> "Aims":
        """`closed` is a closed fishery's risk in each year. Where even that misses the target, the aim is to add no
        more than the target to its risk."""
        assert targets.max_variability is not None
        assert targets.max_risk is not None
        most = targets.max_risk
        risk = np.clip(closed + _RISK_MARGIN * most, (1 - _RISK_MARGIN) * most, most)
        if closed.max() > most:
            risk = closed + (1 - _RISK_MARGIN) * most
        return cls((1 - _VARIABILITY_MARGIN) * targets.max_variability, risk, max(most, _TINY))

    def overshoot(self, score: Score) -> tuple[float, float]:
        """How far the variability and the worst year's risk are over their aims, as shares. Negative is under."""
        variability = (score.figures.variability - self.variability) / max(self.variability, _TINY)
        return variability, float((score.risk - self.risk).max()) / self.risk_scale

    def rank(self, score: Score) -> tuple[float, float]:
        """Higher is better: first for nearly meeting the aims, and then for profit less a charge for any overshoot."""
        over = np.maximum(self.overshoot(score), 0.0)
        missed = np.maximum(over - _NEARLY * np.array([_VARIABILITY_MARGIN, _RISK_MARGIN]), 0.0).sum()
        profit = float(score.profit.mean())
        return -float(missed), profit - _PRICE_OF_A_MISS * float(over.sum()) * abs(profit)
