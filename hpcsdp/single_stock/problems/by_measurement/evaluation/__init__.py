"""Policy evaluation on grids of any size, by the Markov chain of the true stock in factored form."""
