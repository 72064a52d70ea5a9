"""Sharing out pieces of work whose costs are known."""

import heapq

import numpy as np

from hpcsdp.arrays import Floats, Indices


def deal(costs: Floats, ranks: int) -> Indices:
    """The rank for each piece: the costliest first, each to the rank with the least so far."""
    owners = np.arange(len(costs)) % ranks
    working = np.argsort(-costs, kind="stable")[: np.count_nonzero(costs)]
    loads = [(0.0, rank) for rank in range(min(ranks, len(working)))]
    for piece, cost in zip(working.tolist(), costs[working].tolist(), strict=True):
        load, rank = loads[0]
        owners[piece] = rank
        heapq.heapreplace(loads, (load + cost, rank))
    return owners
