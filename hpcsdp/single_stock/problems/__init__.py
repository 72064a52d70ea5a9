"""Kinds of problem of one stock, one to a folder. `problem_table.py` lists them."""
