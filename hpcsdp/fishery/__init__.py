"""Description of a fishery, with no solver.

`config/` has the keys that a user sets, `distributions/` the shapes of noise, and `model/` the growth, the profit and
the manager's objective. `policy/` has ways to set a quota, `simulator.py` steps one stock through the years, and
`performance.py` has the performance statistics. `sweeps.py` solves any problem for many values of its keys.

It may import `simulation` and `runtime`. Start at `config/schema.py` for the keys, and at `model/scenario.py` for what
they become.
"""
