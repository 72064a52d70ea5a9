"""Questions of one stock's result: its true value, refinement, simulation, comparison and sweeps."""
