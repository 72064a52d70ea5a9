"""Solving a Markov decision process on many ranks. The code here sees an operator, never a fishery."""
