"""Policies of a model with several states: its table, the one-step lookahead, the particle filter, and rules."""
