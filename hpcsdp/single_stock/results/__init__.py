"""Results and simulations of one stock, and their files."""
