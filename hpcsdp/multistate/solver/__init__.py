"""Bellman step for models with several states. Start at `bellman_step.py`."""
