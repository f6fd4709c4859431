"""Likelihood estimates: the columns that any sampler can run on."""
