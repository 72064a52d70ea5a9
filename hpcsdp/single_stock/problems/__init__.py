"""This package holds the kinds of problem that can be solved, one to a folder. `problem_table.py` lists them."""
