"""Dense algebra: for small grids, where it is the quickest, and for payoffs with a huge penalty.

Prefix sums and FFTs spread the rounding of the largest value over all states, so beside a penalty of 1e12 they
leave no digit for a value of 200. A plain product of non-negative matrices rounds each state by its own scale.
"""
