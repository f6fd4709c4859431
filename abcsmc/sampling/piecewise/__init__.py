"""Piecewise ABC: one rejection sample for each transition of a Markov series, and their product."""
