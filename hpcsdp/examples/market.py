"""Functions of the two competitors of market.toml. Their arguments say what each one reads."""

import numpy as np


def revenue(cod, hake, cod_share, hake_share):
    return np.sqrt(cod * cod_share + hake * hake_share)


def cod_left(cod, cod_share):
    return cod * (1 - cod_share)


def hake_left(hake, hake_share):
    return hake * (1 - hake_share)


def cod_next(cod, hake, regime):
    return cod + regime * cod * (1 - cod) - 0.1 * cod * hake


def hake_next(cod, hake):
    return hake + 0.5 * hake * (1 - hake) - 0.1 * cod * hake
