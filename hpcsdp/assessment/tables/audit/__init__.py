"""Last check of a reading, for anything that could change the fit and was silently merged or dropped.

The earlier stages choose a reading by patterns of names and layouts, and no list of patterns is complete. So the audit
works from the cells alone, by comparing those that were fitted with all those that were not.

Each suspect gets a question or a warning. A name can add a suspect, or turn a warning into a question. It can excuse
only a column whose numbers are not fractions, such as a price. `last_check.py` runs the other modules' checks.
"""
