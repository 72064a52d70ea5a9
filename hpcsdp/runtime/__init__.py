"""What any long numerical job needs. It knows nothing of fish or of Markov decision processes.

`parallel/` has the MPI ranks, `storage/` the atomic files, locks and checkpoints, and `compiling/` the optional Numba
loops. `errors.py` has the errors that users see, and `records.py` what every result offers a notebook.

It imports no other package of hpcsdp. Start at `job.py`, which locks, resumes and saves any work, and then read
`parallel/communicator.py`, through which every message goes.
"""
