"""Proposal distributions fitted to a weighted sample. Any method may use them."""
