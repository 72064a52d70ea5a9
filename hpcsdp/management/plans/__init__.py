"""MSE specifications: their keys, and the operating models and procedures that they state.

A specification is called a plan in the released arguments and files. Start at `specification.py`.
"""
