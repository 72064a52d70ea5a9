"""Management strategy evaluation (MSE): whole management procedures, run for years against operating models.

Start at `trial_job.py`, which runs a `Study` and returns a `Trial`.
"""
