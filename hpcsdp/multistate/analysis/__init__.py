"""Questions of a result with several states: evaluation, simulation, comparison, sweeps and the `Manager`."""
