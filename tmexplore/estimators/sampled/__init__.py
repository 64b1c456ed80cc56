"""Models that are fitted by Markov chain Monte Carlo."""
