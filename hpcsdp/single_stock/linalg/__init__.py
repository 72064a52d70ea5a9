"""Noise matrices on evenly spaced grids, as sparse blocks and sparse factors.

Nothing here knows of a fishery.
"""
