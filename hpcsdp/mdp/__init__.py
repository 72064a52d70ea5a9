"""Solver of any Markov decision process on many ranks. It sees an operator, and never a fishery.

`iteration.py` has the loop and its error bound, with `anderson.py` and `policy_iteration.py` as its methods.
`argmax.py` is the reduction across ranks. `solve_job.py` makes a solve into a job that checkpoints and resumes, and
`solved.py` is its result on named axes.

It may import `runtime`. Start at `problem.py`, the interface that a problem must provide, and then read
`stored_problem.py`, which is the smallest example of it.
"""
