"""Simulated stocks of the operating models. Each kind steps many replicates through a year at once."""
