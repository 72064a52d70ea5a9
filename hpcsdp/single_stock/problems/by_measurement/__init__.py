"""The problem whose state is this year's measurement alone, after Reed (1979) and Sethi et al. (2005)."""
