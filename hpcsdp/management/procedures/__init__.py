"""Management procedures, which turn all the data so far into a quota, year after year.

`built_in.py` lists ours, and `candidates.py` wraps any procedure for a trial.
"""
