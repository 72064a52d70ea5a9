"""This package sets a real stock's quota, and tries the rules that do so.

`procedures/` has the ways from data to a quota, both built in and the user's own. `stocks/` has the simulated stocks
that they are tried against, `trials/` runs those trials, and `plans/` reads the plan of one.
`advice/` gives one stock's quota with its reasons.

It may import `assessment`, `single_stock` and all that those do. Start at `procedures/advice.py` for the rule itself,
and at `trials/trial_job.py` for a trial.
"""
