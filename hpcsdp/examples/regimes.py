"""One stock with Ricker growth, whose rate and capacity both rise with its productivity."""

import numpy as np


def catch(stock, share):
    return stock * share


def escapement(stock, share):
    return stock * (1 - share)


def growth(stock, productivity, capacity):
    return stock * np.exp(0.6 * (productivity - stock / capacity))
