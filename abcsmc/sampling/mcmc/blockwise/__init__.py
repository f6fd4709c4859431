"""Metropolis-within-Gibbs over blocks of parameters, with non-centred and block pseudo-marginal updates."""
