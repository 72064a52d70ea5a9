"""Distributions of noise. `noise.py` lists them by the names that a configuration uses."""
