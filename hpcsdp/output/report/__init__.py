"""Reports of advice and trials, as HTML pages that need no network.

A page shows its record, and computes nothing.
"""
