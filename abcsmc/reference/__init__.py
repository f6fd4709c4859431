"""Inference from a reference table: one training, for any number of models and data sets."""
