"""Solvers for finite and infinite horizons. They see an operator, never a fishery."""
