"""Quota advice from a fit: one policy for all the stocks that the data allow, beside standard rules.

Start at `give_advice.py`.
"""
