"""What users call from Python, and what the commands call. Each function checks its arguments and hands the work down.

A function that takes `comm` must be called by all the ranks of that communicator. `public.py` lists the public names.
The package may import every other but `cli`. Start at `solves.py`.
"""
