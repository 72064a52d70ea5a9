"""Configuration: the keys, how they are read and written, and the built-in examples of one stock."""
