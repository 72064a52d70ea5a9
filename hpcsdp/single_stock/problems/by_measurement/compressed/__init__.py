"""The engine for large grids under wide smooth noise, where every matrix can be compressed."""
