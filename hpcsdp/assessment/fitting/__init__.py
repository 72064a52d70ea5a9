"""Bayesian fit of a state-space surplus production model, the solver's own, to catches and survey indices."""
