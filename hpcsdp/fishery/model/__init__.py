"""The mathematical model of a fishery, independent of MPI and of result files.

`Dynamics` is how the stock behaves, a `World` is dynamics on grids, an `Objective` is what the manager maximises, and a
`Scenario` is a configuration turned into those.
"""
