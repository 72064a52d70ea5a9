"""This package takes the Bellman step of a model with several states. Start at `bellman_step.py`."""
