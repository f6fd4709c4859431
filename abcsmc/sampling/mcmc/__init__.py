"""Markov chain Monte Carlo, on an exact likelihood or, pseudo-marginally, on an unbiased estimate of one."""
