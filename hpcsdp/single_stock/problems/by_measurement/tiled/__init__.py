"""The engine for any problem: Q by tiles of quota columns, most of which are ruled out by bounds."""
