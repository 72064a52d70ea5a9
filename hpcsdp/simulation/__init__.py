"""Simulation of any policy in any dynamics, with its evaluation, tuning and comparison.

It knows no grid and no configuration, and may import only `runtime`. Start at `interface.py`.
"""
