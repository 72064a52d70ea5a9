"""Matrices of a world: growth F, measurement M, implementation I, the belief B, and the payoff G."""
