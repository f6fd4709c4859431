"""Learned summaries: from a raw output to fixed features, and from those through a trained network to a few numbers."""
