"""Files of any kind: atomic writing, locks, HDF5, CSV and TOML.

What goes into them is decided further up.
"""
