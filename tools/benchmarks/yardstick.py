"""The yardstick D: two products of 4,001-square matrices, timed as a solver is. It prints one line of JSON."""

import json

import numpy as np

from tools.benchmarks.clock import time_solver

if __name__ == "__main__":
    square = np.random.default_rng(0).random((4001, 4001))
    print(json.dumps(time_solver(lambda: {"products": lambda: (square @ square @ square)[0, 0]})))
