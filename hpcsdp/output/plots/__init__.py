"""Figures. They need matplotlib, which is the extra `plot`, and no display."""
