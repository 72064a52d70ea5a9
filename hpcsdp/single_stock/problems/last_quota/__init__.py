"""The problem whose state is last year's quota and this year's measurement, with limits and costs on changes."""
