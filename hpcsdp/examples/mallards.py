"""Functions of the mallards and the ponds of mallards.toml. Their arguments say what each one reads."""

import numpy as np

MALES = 0.5246
GOAL = 8.5
CLOSED_UNDER = 4.75
MEAN_LUCK = np.exp(0.028**0.5 * np.array([-1.2816, -0.5244, 0, 0.5244, 1.2816])).mean()


def young(birds, ponds, weak):
    return 0.8647 * np.where(weak, 0.7166 + 0.1083 * ponds - 0.0373 * birds, 1.139 + 0.1376 * ponds - 0.1131 * birds)


def birds_next(birds, ponds, rate, additive, weak, luck, hunting):
    spread = np.interp(rate, [0.0088, 0.0552, 0.1011, 0.1169], [0.0019, 0.0129, 0.0216, 0.0197])
    killed = (rate + spread * hunting) / 0.8

    def male(k):
        return np.where(additive, 0.7896 * (1 - k), np.minimum(0.6467, 1 - k))

    def female(k):
        return np.where(additive, 0.6886 * (1 - k), np.minimum(0.5965, 1 - k))

    broods = young(birds, ponds, weak) * (female(1.1175 * killed) + 0.897 * male(1.5407 * killed))
    left = MALES * male(killed) + (1 - MALES) * (female(0.7191 * killed) + broods)
    return 0.9407 * birds * left * np.exp(0.028**0.5 * luck)


def ponds_next(ponds, rain):
    return 2.2127 + 0.342 * ponds + 1.2567**0.5 * rain


def utility(birds, ponds, rate):
    """Return the harvest, marked down where next year's birds are expected to fall short of the goal."""
    brood = 0.94 * young(birds, ponds, 1) + 0.06 * young(birds, ponds, 0)
    harvest = 0.9407 * rate * birds * (MALES / 0.897 + (1 - MALES) * (0.7191 + 2.6582 * brood))
    expected = MEAN_LUCK * sum(
        a * w * birds_next(birds, ponds, rate, additive, weak, 0, 0)
        for additive, a in ((1, 0.66), (0, 0.34))
        for weak, w in ((1, 0.94), (0, 0.06))
    )
    return np.where((rate < 0.01) & (birds >= CLOSED_UNDER), -np.inf, harvest * np.minimum(1, expected / GOAL))
