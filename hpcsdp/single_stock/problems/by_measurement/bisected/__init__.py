"""The engine for large grids under wide uniform noise, which searches the quotas by branch and bound."""
