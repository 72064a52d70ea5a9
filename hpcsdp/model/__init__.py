"""The fishery as mathematics: grids, growth, noise and profit. Nothing here knows of MPI or files."""
