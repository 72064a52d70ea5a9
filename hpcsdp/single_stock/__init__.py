"""The exact solver for one stock, and the analyses of its policies.

`linalg/` holds noise matrices as sparse factors, and `operators/` builds a world's matrices from them. `problems/`
takes the Bellman step, by measurement or with last year's quota. `results/` is what a solve gives back, and `analysis/`
evaluates, refines, compares and sweeps it.

It may import `fishery`, `mdp` and `runtime`. Start at `solving.py`, and then read `problems/stock_problem.py`.
"""
