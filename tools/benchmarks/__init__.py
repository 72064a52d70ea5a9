"""Benchmarks of hpcsdp and its peers, which write the tables of docs/performance.md.

Importing this package sets the environment of every timed process, so it must happen before numpy is imported.
"""

import os

for _name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):  # they would force a slow kernel on the yardstick
    os.environ.pop(_name, None)
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package is not compiled again at each start
os.environ.update({f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")})
os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"  # JAX's switch for the same
