"""Checks of hpcsdp against known answers and simulated stocks, which write the manual's tables of evidence."""
