"""Bellman operators: engines that share out the quota columns among the ranks."""
