"""Quota advice for a real stock, and management strategy evaluation.

`procedures/` has the management procedures, both built in and the user's own. `stocks/` has the simulators of the
operating models, `trials/` runs procedures against them, and `plans/` reads a trial's specification. `advice/` gives
one stock's quota with its reasons.

It may import `assessment`, `single_stock` and all that those do. Start at `procedures/adviser.py` for the advice's
harvest control rule, and at `trials/trial_job.py` for a trial.
"""
