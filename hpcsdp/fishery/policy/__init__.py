"""Ways to set a quota: a table, a user's function, and the standard harvest control rules."""
