"""This package makes the last check of a reading: nothing that could change the fit may have been merged or dropped in
silence.

The stages before it choose a reading by patterns of names and layouts, and no list of patterns is complete. So this
check finds its suspects from the cells alone, by setting those that were fitted beside all those that were not:

- `labels.py` finds a label that changes along a fitted series, which may mean that two series were joined;
- `unused_cells.py` finds cells that look like data, or interrupt a series, and were not used;
- `possible_errors.py` finds a column that could be an index's error and was not taken as one, or the reverse.

Each suspect gets a question or a warning. A name can add a suspect, or turn a warning into a question. It can excuse
only a column whose numbers are not shares, such as a price. Start at `last_check.py`.
"""
