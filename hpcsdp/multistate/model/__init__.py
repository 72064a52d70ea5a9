"""Statement of a model: its keys, its grids, its randomness and the user's functions."""
